import Flowcheck
import Lean.Compiler.ImplementedByAttr
import Lean.Elab.Command

/-!
# No gaps

This prints the axioms of the main theorems. It fails the build if anything in the library rests on
another axiom than Lean's three standard ones, or runs as other code than its definition.
-/

open Lean Flowcheck

def standardAxioms : List Name := [``propext, ``Classical.choice, ``Quot.sound]

def mainTheorems : List Name := [
  ``Market.feasible_iff, ``Market.feasible_iff_nested, ``Market.theorem_3_1, ``Market.theorem_A_1,
  ``Market.border, ``Market.feasiblePerishable_iff, ``check_sound, ``verify_sound,
  ``Examples.needsDeferral_feasible, ``Examples.notAnUpperSet_infeasible]

def audit (name : Name) : CoreM Unit := do
  for used in ← collectAxioms name do
    unless standardAxioms.contains used do throwError "{name} rests on the axiom {used}"
  let env ← getEnv
  if (Compiler.getImplementedBy? env name).isSome || isExtern env name then
    throwError "{name} runs as other code than its definition"

run_meta do
  for name in mainTheorems do
    logInfo m!"{name} rests on {← collectAxioms name}"
  let header := (← getEnv).header
  for module in header.moduleNames, data in header.moduleData do
    if module.getRoot == `Flowcheck then data.constNames.forM (audit ·)
