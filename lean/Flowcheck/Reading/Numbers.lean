/-!
# Exact numbers

Integers, decimals, fractions and percentages, as `docs/formats.md` has them.
-/

namespace Flowcheck

/-- The most digits in a row, and the largest exponent. -/
def maxDigits : Nat := 100000

/-- A number as it was written. -/
structure Numeral where
  value : Rat
  /-- What its last decimal place is worth, or 0 if it has none: how it may have been rounded. -/
  lastPlace : Rat := 0

private def natural? (digits : String) : Option Nat := do
  guard (!digits.isEmpty && digits.length ≤ maxDigits && digits.all Char.isDigit)
  return digits.foldl (fun n c => 10 * n + (c.toNat - '0'.toNat)) 0

private def splitSign (text : String) : Int × String :=
  if text.startsWith "-" then (-1, (text.drop 1).copy)
  else if text.startsWith "+" then (1, (text.drop 1).copy) else (1, text)

private def integer? (text : String) : Option Int :=
  let (sign, digits) := splitSign text
  (natural? digits).map fun n : Nat => sign * n

/-- Digits with at most one point, times a power of ten. -/
private def scaled? (text : String) (exponent : Int) : Option Numeral := do
  guard (exponent.natAbs ≤ maxDigits)
  let (sign, unsigned) := splitSign text
  let (whole, places) ← match unsigned.splitOn "." with
    | [whole] => some (whole, "")
    | [whole, places] => some (whole, places)
    | _ => none
  let digits : Nat ← natural? (whole ++ places)
  let place : Rat := 10 ^ (exponent - places.length)
  return { value := (sign * digits : Int) * place, lastPlace := if place < 1 then place else 0 }

/-- An integer or a decimal, which may have an exponent. -/
def decimal? (text : String) : Option Numeral :=
  match text.trimAscii.copy.toLower.splitOn "e" with
  | [digits] => scaled? digits 0
  | [digits, exponent] => integer? exponent >>= scaled? digits
  | _ => none

/-- A numerator and a denominator, which may be 0. -/
def fraction? (text : String) : Option (Int × Nat) := do
  let [top, bottom] := text.splitOn "/" | none
  return (← integer? top.trimAscii.copy, ← natural? bottom.trimAscii.copy)

/-- A fraction, a percentage or a decimal. -/
def numeral? (text : String) : Option Numeral :=
  match fraction? text, text.trimAscii.copy.splitOn "%" with
  | some (top, bottom), _ => if bottom = 0 then none else some { value := mkRat top bottom }
  | _, [percent, ""] => scaled? percent.trimAscii.copy (-2)
  | _, _ => decimal? text

end Flowcheck
