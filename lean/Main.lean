import Flowcheck.Reading.Certificates
import Flowcheck.Reading.Instances

/-! # `flowcheck-verify`: read two files, call `verify`, and say what it found -/

open Flowcheck

def usage : String := "usage: flowcheck-verify [--max-tolerance T] INSTANCE.json CERTIFICATE.json

A feasible certificate is accepted up to the tolerance T, which is 0 by default. An infeasible one
is accepted at any.

Exit status 0: the certificate proves its verdict. 1: it does not. 2: a file is malformed.
3: the files are of a kind that this checker does not cover."

def readFile (path role : String) : ExceptT Refusal IO Field := do
  let bytes ← match ← (IO.FS.readBinFile path).toBaseIO with
    | .ok bytes => pure bytes
    | .error error => throw (.malformed s!"{path}: {((toString error).splitOn " (").head!}")
  let some source := String.fromUTF8? bytes | throw (.malformed s!"{path}: this is not UTF-8")
  match Json.parse source with
  | .ok json => return ⟨role, json⟩
  | .error why => throw (.malformed s!"{path}: cannot be read as JSON: {why}")

/-- What follows `--max-tolerance` each time that it is given, and the other arguments. -/
def splitArguments : List String → List String × List String
  | [] => ([], [])
  | "--max-tolerance" :: limit :: rest => (splitArguments rest).map (limit :: ·) id
  | argument :: rest =>
    match argument.splitOn "=" with
    | ["--max-tolerance", limit] => (splitArguments rest).map (limit :: ·) id
    | _ => (splitArguments rest).map id (argument :: ·)

def readMaxTolerance : List String → Reading Rat
  | [] => return 0
  | [text] => do
    let field : Field := ⟨"--max-tolerance", .text text⟩
    let limit ← field.number
    if limit < 0 then field.fail "must not be negative"
    return limit
  | limits => throw (.malformed s!"--max-tolerance was given {limits.length} times; give it once")

def verifyFiles (limits : List String) (instancePath certificatePath : String) :
    ExceptT Refusal IO UInt32 := do
  let maxTolerance ← readMaxTolerance limits
  let instanceFile ← readFile instancePath "instance"
  let certificateFile ← readFile certificatePath "certificate"
  checkCertificateKeys certificateFile
  let I ← readInstance instanceFile
  let certificate ← readCertificate certificateFile I
  match verify I certificate maxTolerance with
  | .accepted =>
    let ⟨verdict, tolerance, _⟩ := certificate
    let verdict := match verdict with | .feasible => "feasible" | .infeasible => "infeasible"
    IO.println s!"The certificate proves that the rule is {verdict} at tolerance {tolerance}."
    return 0
  | .rejected objection =>
    IO.println s!"The certificate does not prove its verdict: {objection}."
    return 1
  | .unsettled => throw (.notCovered "comparisons that need more than 150,000 digits")

def main (arguments : List String) : IO UInt32 :=
  match splitArguments arguments with
  | (_, ["-h"]) | (_, ["--help"]) => do IO.println usage; return 0
  | (limits, [instancePath, certificatePath]) => do
    match ← (verifyFiles limits instancePath certificatePath).run with
    | .ok status => return status
    | .error (.malformed why) => IO.eprintln s!"error: {why}"; return 2
    | .error (.notCovered what) => IO.eprintln s!"This checker does not cover {what}."; return 3
  | _ => do IO.eprintln usage; return 2
