import Flowcheck.Reading.Json
import Flowcheck.Reading.Numbers

/-! # Values of the expected shape, or an error that names the place -/

namespace Flowcheck

/-- Why a file is not checked. -/
inductive Refusal where
  | malformed (why : String)
  /-- The file is of a kind that flowcheck knows, but that no theorem here is about. -/
  | notCovered (what : String)

abbrev Reading := Except Refusal

/-- A value, and where in its file it is. -/
structure Field where
  place : String
  json : Json
  deriving Inhabited

namespace Field
variable {α : Type} (field : Field)

def fail (why : String) : Reading α := throw (.malformed s!"{field.place}: {why}")

def get? (key : String) : Option Field :=
  match field.json with
  | .object fields => (fields.lookup key).map (⟨s!"{field.place}.{key}", ·⟩)
  | _ => none

def has (key : String) : Bool := (field.get? key).isSome

def get (key : String) : Reading Field :=
  (field.get? key).elim (field.fail s!"missing key {key}") pure

/-- It is an object with no other keys than these. -/
def onlyKeys (known : List String) : Reading Unit := do
  let .object fields := field.json | field.fail "expected an object"
  for (key, _) in fields do
    unless known.contains key do field.fail s!"unknown key {key.quote}"

def text : Reading String := do
  let .text found := field.json | field.fail "expected a number or text"
  return found

def boolean : Reading Bool := do
  let .bool found := field.json | field.fail "expected true or false"
  return found

/-- An object may name its format, and then it must be this one. -/
def format (known : String) : Reading Unit := do
  if let some format := field.get? "format" then
    unless (← format.text) == known do format.fail s!"expected {known}"

def items : Reading (Array Field) := do
  let .list items := field.json | field.fail "expected a list"
  if items.isEmpty then field.fail "expected a list that is not empty"
  return items.mapIdx fun i item => ⟨s!"{field.place}[{i}]", item⟩

/-- A list of so many items, each read knowing its index. -/
def list (length : Nat) (read : Nat → Field → Reading α) : Reading (Array α) := do
  let items ← field.items
  unless items.size == length do field.fail s!"expected {length} items, got {items.size}"
  items.mapIdxM read

def numeral : Reading Numeral := do
  (numeral? (← field.text)).elim (field.fail s!"expected a number, within {maxDigits} digits") pure

def number : Reading Rat := return (← field.numeral).value

def whole (least most : Nat) : Reading Nat := do
  let x ← field.number
  unless x.isInt && least ≤ x.num && x.num ≤ most do
    field.fail s!"expected a whole number from {least} to {most}"
  return x.num.toNat

end Field

/-- Numbers with a row for each stated supply. -/
structure Matrix where
  rows : Array (Array Rat)
  deriving Inhabited

def Field.matrix (field : Field) (height width : Nat) : Reading Matrix :=
  return ⟨← field.list height fun _ row => row.list width fun _ => number⟩

/-- An entry of the `k`-th row, counting from 0. -/
def Matrix.entry (matrix : Matrix) (column k : Nat) : Rat := (matrix.rows.getD k #[]).getD column 0

/-- A file's first row is stage 1. At stage 0 there is nothing. -/
def fromZero (row : Nat → Rat) : Nat → Rat
  | 0 => 0
  | k + 1 => row k

end Flowcheck
