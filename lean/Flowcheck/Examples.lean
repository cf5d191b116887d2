import Flowcheck.Checker

/-!
# The specification is not empty

Of two rules from the gallery, one is feasible and one is not. Lean's kernel runs the checker.
-/

namespace Flowcheck.Examples

/-- Two bidders with two equally likely types, and one unit at each stage. The rule is what the
low and the high type hold, from stage 0 on. -/
def twoBidders (low high : List Rat) : Instance where
  groups := 1
  size _ := 2
  types _ := 2
  prior := .independent fun _ _ => 1 / 2
  stages := low.length - 1
  supply k := k
  perishable := false
  allocation _ t k := (if t = 0 then low else high).getD k 0

/-- `instances/needs-deferral.json`: the first unit is held back to cover the second stage. -/
def needsDeferral : Instance := twoBidders [0, 0, 1 / 2] [0, 0, 3 / 2]

/-- `instances/not-an-upper-set.json`: it rises with type and supply, and yet cannot be run. -/
def notAnUpperSet : Instance := twoBidders [0, 0, 0, 3 / 2] [0, 0, 3 / 2, 3 / 2]

/-- Each unit goes to the highest bid. -/
theorem needsDeferral_feasible : needsDeferral.Feasible 0 :=
  let shares := .shares fun _ t _ => if t = 0 then 1 / 4 else 3 / 4
  (check_sound (certificate := ⟨.feasible, 0, shares⟩) (by decide +kernel)).2.mpr rfl

/-- If the high type leaves at stage 2 and the low type at stage 3, they take 3 units of 11/4. -/
theorem notAnUpperSet_infeasible : ¬notAnUpperSet.Feasible 0 :=
  let levels := .levels fun _ t => if t = 0 then 3 else 2
  mt (check_sound (certificate := ⟨.infeasible, 0, levels⟩) (by decide +kernel)).2.mp nofun

end Flowcheck.Examples
