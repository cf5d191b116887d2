import Flowcheck.Checker.Levels
import Flowcheck.Checker.Shares
import Flowcheck.Checker.Table

/-!
# Each kind of evidence, for units that can wait

The checker itself sees to it that the prior is a distribution and that the supply grows.
-/

namespace Flowcheck

inductive Evidence where
  | shares (shares : Nat → Nat → Nat → Rat)
  | table (rows : List (Nat → Nat → Rat))
  | levels (levels : Levels)
  | entry (group level type : Nat)

instance {types : Nat} {chance : Nat → Rat} : Decidable (IsDistribution types chance) :=
  inferInstanceAs (Decidable (_ ∧ _))

namespace Instance
variable (I : Instance) (tolerance : Rat)

def checkMarket : Outcome :=
  require (I.supply 0 = 0 ∧ ∀ k < I.stages, I.supply k ≤ I.supply (k + 1)) "the supply falls" >>
  match I.prior with
  | .independent chance =>
    require (∀ g < I.groups, IsDistribution (I.types g) (chance g)) "a prior is no distribution"
  | .joint _ =>
    let M := I.market
    require ((∀ draw ∈ M.prior, 0 ≤ draw.chance) ∧ ∑ draw ∈ M.prior, draw.chance = 1 ∧
      ∀ draw ∈ M.prior, ∀ i < M.bidders, draw.profile i < M.types i) "the prior is no distribution"

def checkFeasible (evidence : Evidence) : Outcome :=
  (match evidence, I.prior with
    | .shares shares, .independent chance => I.checkShares tolerance chance shares
    | .table rows, .joint _ => I.market.checkTable I.rule tolerance rows
    | _, _ => .rejected "a feasible rule needs shares, or under a joint prior a table") >>
  I.checkAllFit tolerance

def checkInfeasible (evidence : Evidence) : Outcome :=
  match evidence, I.prior with
  | .entry g level t, _ => I.checkEntry tolerance g level t
  | .levels levels, .independent chance => I.checkIndependentLevels tolerance levels chance
  | .levels levels, .joint _ => I.checkJointLevels tolerance levels
  | _, _ => .rejected "an infeasible rule needs levels or an entry"

variable {I tolerance} {evidence : Evidence}

theorem checkMarket_independent (accepted : I.checkMarket = .accepted) {chance : Nat → Nat → Rat}
    (prior : I.prior = .independent chance) : I.Independent chance := by
  simp only [checkMarket, prior, andThen_accepted, require_accepted] at accepted
  exact ⟨prior, accepted.2⟩

theorem checkMarket_sound (accepted : I.checkMarket = .accepted) : I.market.Valid := by
  have ⟨supply, distribution⟩ := andThen_accepted.mp accepted
  have supply : I.market.Rising I.supply := require_accepted.mp supply
  split at distribution
  next prior => exact (checkMarket_independent accepted prior).market.valid supply
  next =>
    have ⟨nonneg, total, typed⟩ := require_accepted.mp distribution
    exact ⟨nonneg, total, typed, supply⟩

theorem checkFeasible_sound (market : I.checkMarket = .accepted)
    (accepted : I.checkFeasible tolerance evidence = .accepted) :
    I.market.Feasible I.rule tolerance := by
  have valid := checkMarket_sound market
  have ⟨chains, fits⟩ := andThen_accepted.mp accepted
  refine checkAllFit_sound valid fits ?_
  split at chains
  next prior => exact checkShares_sound (checkMarket_independent market prior) valid chains
  next => exact Market.checkTable_sound valid chains
  next => contradiction

theorem checkInfeasible_sound (market : I.checkMarket = .accepted)
    (accepted : I.checkInfeasible tolerance evidence = .accepted) :
    ¬I.market.Feasible I.rule tolerance := by
  have valid := checkMarket_sound market
  have necessary feasible : I.ChainsHold tolerance := ((Market.feasible_iff valid).mp feasible).2
  unfold checkInfeasible at accepted
  split at accepted
  next => exact checkEntry_sound valid accepted
  next prior =>
    exact mt necessary
      (checkIndependentLevels_sound (checkMarket_independent market prior) valid accepted)
  next => exact mt necessary (checkJointLevels_sound accepted)
  next => contradiction

end Instance
end Flowcheck
