import Flowcheck.Examples
import Flowcheck.Reading.Certificates
import Flowcheck.Reading.Instances
import Flowcheck.Theory.Paper
