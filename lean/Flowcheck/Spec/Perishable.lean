import Flowcheck.Spec

/-!
# Feasibility with perishable units

A unit is handed over in the stage that it arrives, or is lost. The tolerance then applies to what
a type gains at each stage, and not to her total.
-/

namespace Flowcheck

/-- What an amount gains from stage `k` to the next. The supply's gain is *batch* `k`. -/
def gain (amount : Nat → Rat) (k : Nat) : Rat := amount (k + 1) - amount k

namespace Market
variable (M : Market)

/-- Each type gains from batch `k` what the rule promises, within the tolerance. As before, a type
of probability zero may be promised whatever a bidder with no rivals could get. -/
def DeliversGain (x : ExPostRule) (rule : InterimRule) (tolerance : Rat) (k : Nat) : Prop :=
  ∀ i < M.bidders, ∀ t < M.types i,
    let Near got := gain (rule i t) k - tolerance ≤ got ∧ got ≤ gain (rule i t) k + tolerance
    if M.mass i t ≠ 0 then Near (gain (M.interim x i t) k)
    else ∃ got, 0 ≤ got ∧ got ≤ gain M.supply k ∧ Near got

/-- Some supply-monotone rule hands out no more than each batch, and delivers each gain. -/
def FeasiblePerishable (rule : InterimRule) (tolerance : Rat) : Prop :=
  ∃ x, M.SupplyMonotone x ∧ ∀ k < M.stages,
    (∀ p, ∑ i < M.bidders, gain (x p i) k ≤ gain M.supply k) ∧ M.DeliversGain x rule tolerance k

end Market
end Flowcheck
