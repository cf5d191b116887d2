"""One rule, as clean text and as an instance, and the ways to pack a file."""

import bz2
import gzip
import io
import lzma
import zipfile

import pyarrow as pa

import flowcheck as fc

CLEAN = "type,probability,1,2\nlöw,0.25,0.125,0.5\nhigh,0.75,0.5,1.25\n"
EXPECTED = fc.Instance(
    bidders=2,
    types=["löw", "high"],
    probabilities=[0.25, 0.75],
    allocation=[[0.125, 0.5], [0.5, 1.25]],
)
LONG = """Supply,Allocation,Type,Probability
2,0.5,löw,1/4
1,0.5,high,0.75
2,1.25,high,3/4
1.0,1/8,löw,0.25
"""


def zipped(data, others=(), method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        archive.writestr("folder/data.csv", data)
        for name in others:
            archive.writestr(name, "other")
    return stream.getvalue()


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": zipped}
PACKERS["zstd"] = lambda data: pa.compress(data, "zstd", asbytes=True)
