import Flowcheck.Theory.Chains

/-!
# Shares

Theorems 3.2 and A.2, in the direction that a certificate needs. A *share* is a type's chance of a
unit of one batch. If each batch's shares pass Border's test, and their running totals cover the
rule, then summing those tests over a chain's sets gives the chain's inequality.
-/

namespace Flowcheck

/-- The units that a type has won by a stage, if she has `share k` of each batch `k`. -/
def won (supply share : Nat → Rat) (stage : Nat) : Rat := ∑ k < stage, gain supply k * share k

theorem gain_won {supply share : Nat → Rat} (k : Nat) :
    gain (won supply share) k = gain supply k * share k := by
  rw [gain, won, won, sum_range_succ, Rat.add_comm, Rat.add_sub_cancel]

namespace Market

/-- Border's test: no set of types is sold one unit more often than it has a bidder. -/
def BorderCondition (M : Market) (share : Nat → Nat → Rat) : Prop :=
  ∀ sets : Nat → Nat → Bool,
    ∑ i < M.bidders, ∑ t < M.types i, (if sets i t then M.mass i t * share i t else 0) ≤
      M.presence sets

theorem chainCondition_of_shares {M : Market} (valid : M.Valid) {rule : InterimRule}
    (shares : Nat → Nat → Nat → Rat) (sellable : ∀ k < M.stages, M.BorderCondition (shares · · k))
    (enough : ∀ i < M.bidders, ∀ t < M.types i, ∀ k ≤ M.stages,
      rule i t k ≤ won M.supply (shares i t) k) :
    M.ChainCondition rule := fun levels chain =>
  calc M.promised rule levels
    _ ≤ M.promised (fun i t => won M.supply (shares i t)) levels :=
      sum_range_le fun i hi => sum_range_le fun t ht =>
        Rat.mul_le_mul_of_nonneg_left (enough i hi t ht _ (chain i t)) (valid.mass_nonneg i t)
    _ ≤ M.available levels := by
      rw [promised_eq_sum_gains chain fun _ _ _ _ => rfl,
        available_eq_sum_batches valid.supply_rising.1 chain]
      refine sum_range_le fun k hk => Rat.le_trans ?_
        (Rat.mul_le_mul_of_nonneg_left (sellable k hk _) (valid.supply_rising.gain_nonneg hk))
      simp only [mul_sum]
      refine sum_range_le fun i _ => sum_range_le fun t _ => ?_
      simp only [gain_won, decide_eq_true_eq]
      split <;> grind only

end Market
end Flowcheck
