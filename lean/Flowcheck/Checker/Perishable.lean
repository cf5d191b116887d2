import Flowcheck.Checker.Evidence
import Flowcheck.Theory.Batches

/-!
# Evidence for perishable units

Each batch is an instance of its own, with its own part of the evidence. All of them must be shown
feasible, or one infeasible.
-/

namespace Flowcheck

/-- The part of the evidence that is about batch `k`. A type's level names the one batch in which
her gain counts. -/
def Evidence.batch (k : Nat) : Evidence → Evidence
  | .shares share => .shares fun g t _ => share g t k
  | .table rows => .table (rows.map fun held i => alone k (held i))
  | .levels level => .levels fun g t => if level g t = k + 1 then 1 else 0
  | .entry g _ t => .entry g 1 t

namespace Instance
variable (I : Instance) (tolerance : Rat) (evidence : Evidence)

def batch (k : Nat) : Instance :=
  { I with
    stages := 1
    supply := alone k I.supply
    allocation := fun g t => alone k (I.allocation g t) }

/-- The batches that the evidence blames. An entry blames its own, unless its total is above the
supply: then any so far may be at fault. -/
def blamed : List Nat :=
  (List.range I.stages).filter <| match evidence with
    | .entry g level t =>
      let total := ∑ k < level, lowered tolerance (alone k (I.allocation g t)) 1
      fun k => k + 1 = level || (k < level && I.supply level < total)
    | _ => fun _ => true

def checkEveryBatch : Outcome :=
  forBelow I.stages fun k =>
    ((I.batch k).checkMarket >> (I.batch k).checkFeasible tolerance (evidence.batch k)).at
      s!"taking batch {k + 1} alone"

def checkSomeBatch : Outcome :=
  forSome (I.blamed tolerance evidence)
    (fun k => (I.batch k).checkMarket >> (I.batch k).checkInfeasible tolerance (evidence.batch k))
    "it shows no batch to be promised too much"

variable {I tolerance evidence}

theorem checkEveryBatch_sound (valid : I.market.Valid)
    (accepted : I.checkEveryBatch tolerance evidence = .accepted) :
    I.market.FeasiblePerishable I.rule tolerance := by
  simp only [checkEveryBatch, forBelow_accepted, Outcome.at_accepted, andThen_accepted] at accepted
  exact (Market.feasiblePerishable_iff valid.supply_rising.1).mpr fun k hk =>
    checkFeasible_sound (I := I.batch k) (accepted k hk).1 (accepted k hk).2

theorem checkSomeBatch_sound (valid : I.market.Valid)
    (accepted : I.checkSomeBatch tolerance evidence = .accepted) :
    ¬I.market.FeasiblePerishable I.rule tolerance := by
  obtain ⟨k, blamed, accepted⟩ := forSome_accepted accepted
  have ⟨market, infeasible⟩ := andThen_accepted.mp accepted
  exact fun feasible => checkInfeasible_sound market infeasible
    ((Market.feasiblePerishable_iff valid.supply_rising.1).mp feasible k
      (List.mem_range.mp (List.mem_filter.mp blamed).1))

end Instance
end Flowcheck
