import Flowcheck.Theory.Chains

/-!
# Chains are necessary

In each profile, the bidders leave with no more than the supply when the last one goes. The
condition on chains is the average of that.
-/

namespace Flowcheck.Market
variable {M : Market} {rule : InterimRule}

/-- What the bidders hold in one profile never falls, and keeps to the supply. -/
structure Allocation (M : Market) (held : Nat → Nat → Rat) : Prop where
  rising : ∀ i < M.bidders, M.Rising (held i)
  within_supply : ∀ k ≤ M.stages, ∑ i < M.bidders, held i k ≤ M.supply k

theorem Allocation.leaving_le {held : Nat → Nat → Rat} (allocation : M.Allocation held)
    {levels : Levels} (chain : M.IsChain levels) (p : Profile) :
    ∑ i < M.bidders, held i (levels i (p i)) ≤ M.supply (M.lastLevel levels p) :=
  Rat.le_trans
    (sum_range_le fun i hi => (allocation.rising i hi).mono
      (le_highest (level := fun i => levels i (p i)) hi) (chain.lastLevel_le p))
    (allocation.within_supply _ (chain.lastLevel_le p))

/-- A table with an allocation for each draw, which gives every type at least what the rule
promises, shows that the rule meets the condition on chains. -/
theorem chainCondition_of_table (valid : M.Valid) {Row : Type} (table : List Row)
    (draw : Row → Draw) (held : Row → Nat → Nat → Rat) (complete : table.map draw = M.prior)
    (allocations : ∀ row ∈ table, M.Allocation (held row))
    (enough : ∀ i < M.bidders, ∀ t < M.types i, ∀ k ≤ M.stages, M.mass i t * rule i t k ≤
      ∑ row ∈ table, (draw row).chance * if (draw row).profile i = t then held row i k else 0) :
    M.ChainCondition rule := by
  intro levels chain
  refine Rat.le_trans (sum_range_le fun i hi => sum_range_le fun t ht =>
    enough i hi t ht _ (chain i t)) ?_
  simp only [available, mean, ← complete, sum_map, sum_comm (m := table), ← mul_sum]
  refine sum_le_sum fun row listed => ?_
  have drawn : draw row ∈ M.prior := complete ▸ List.mem_map_of_mem listed
  refine Rat.mul_le_mul_of_nonneg_left ?_ (valid.chance_nonneg _ drawn)
  rw [sum_range_congr fun i hi => sum_range_pick (valid.type_lt _ drawn i hi)]
  exact (allocations row listed).leaving_le chain _

/-- **Necessity.** A rule that some auction gives, or exceeds, meets the condition on chains. -/
theorem SupplyMonotone.chainCondition {x : ExPostRule} (auction : M.SupplyMonotone x)
    (valid : M.Valid) (enough : ∀ i < M.bidders, ∀ t < M.types i, ∀ k ≤ M.stages,
      M.mass i t * rule i t k ≤ M.mean fun p => if p i = t then x p i k else 0) :
    M.ChainCondition rule :=
  chainCondition_of_table valid M.prior id (x ·.profile) (List.map_id _)
    (fun _ _ => ⟨auction.rising _, auction.within_supply _⟩) enough

end Flowcheck.Market
