import Flowcheck.Checker
import Flowcheck.Reading.Fields

/-!
# Certificate files

Evidence need not be read rightly: whatever `check` accepts is a proof. The verdict, the tolerance
and the incentives must be, since they are the claim.
-/

namespace Flowcheck

private def evidenceKeys : List String :=
  ["shares", "table", "levels", "entry", "orders", "multipliers"]

/-- This needs no instance, so that a wrong key is an error even where the rest is not covered. -/
def checkCertificateKeys (file : Field) : Reading Unit := do
  file.format "flowcheck-certificate/1"
  file.onlyKeys (["format", "verdict", "tolerance", "incentives"] ++ evidenceKeys)
  if let some entry := file.get? "entry" then entry.onlyKeys ["group", "level", "type"]
  if let some multipliers := file.get? "multipliers" then
    multipliers.onlyKeys ["weights", "monotone", "caps"]
  if let some orders := file.get? "orders" then
    for lottery in ← orders.items do
      (← lottery.items).forM (·.onlyKeys ["weight", "tiers"])

private def readEvidence (I : Instance) (field : Field) : String → Reading Evidence
  | "shares" => do
    let shares ← field.list I.groups fun g rows => rows.matrix I.stages (I.types g)
    return .shares fun g => shares[g]!.entry
  | "table" => do
    let .joint draws := I.prior | return .table [] -- `check` takes no table without a joint prior
    let table ← field.list draws.length fun _ rows => rows.matrix I.stages I.groups
    return .table (table.toList.map fun held i => fromZero (held.entry i))
  | "levels" => do
    let levels ← field.list I.groups fun g own => own.list (I.types g) fun _ => (·.whole 0 I.stages)
    return .levels fun g t => levels[g]![t]!
  | "entry" => do
    let g ← (← field.get "group").whole 0 (I.groups - 1)
    let level ← (← field.get "level").whole 1 I.stages
    return .entry g level (← (← field.get "type").whole 0 (I.types g - 1))
  | other => throw (.notCovered s!"certificates with {other}")

def readCertificate (file : Field) (I : Instance) : Reading Certificate := do
  let verdict : Verdict ← match ← (← file.get "verdict").text with
    | "feasible" => pure .feasible
    | "infeasible" => pure .infeasible
    | _ => file.fail "the verdict must be feasible or infeasible"
  let tolerance ← (file.get? "tolerance").elim (pure 0) (·.number)
  if tolerance < 0 then file.fail "the tolerance must not be negative"
  let [kind] := evidenceKeys.filter file.has | file.fail s!"expected one of {evidenceKeys}"
  match ← (file.get? "incentives").elim (pure "bayesian") (·.text) with
  | "bayesian" => return { verdict, tolerance, evidence := ← readEvidence I (← file.get kind) kind }
  | "dominant" => throw (.notCovered "dominant strategies")
  | _ => file.fail "the incentives must be bayesian or dominant"

end Flowcheck
