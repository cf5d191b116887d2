import Flowcheck.Theory.Independence

/-!
# From bidders to groups

The theory speaks of each bidder. A checker must speak of groups, which may have a billion: a sum
over bidders becomes a multiple, and a product a power.
-/

namespace Flowcheck.Instance
variable {I : Instance} {i g : Nat}

theorem mem_roster : g ∈ I.roster ↔ g < I.groups ∧ I.size g ≠ 0 := by
  simp [roster]

theorem groupOf_lt (hi : i < I.market.bidders) : I.groupOf i < I.groups := by
  have hi : i < I.roster.length := hi
  rw [groupOf, ← List.getElem_eq_getD (h := hi)]
  exact (mem_roster.mp (List.getElem_mem hi)).1

theorem exists_bidder (hg : g < I.groups) (peopled : I.size g ≠ 0) :
    ∃ i < I.market.bidders, I.groupOf i = g := by
  obtain ⟨i, hi, rfl⟩ := List.getElem_of_mem (mem_roster.mpr ⟨hg, peopled⟩)
  exact ⟨i, hi, (List.getElem_eq_getD 0).symm⟩

theorem sum_bidders (I : Instance) (term : Nat → Rat) :
    ∑ i < I.market.bidders, term (I.groupOf i) = ∑ g < I.groups, I.size g * term g := by
  refine sum_range_getD.trans ?_
  rw [roster, sum_flatMap]
  refine sum_congr fun g _ => ?_
  rw [sum_congr (g := fun _ => term g) fun _ h => by rw [List.eq_of_mem_replicate h], sum_const,
    List.length_replicate]

theorem prod_bidders (I : Instance) (factor : Nat → Rat) :
    ∏ i < I.market.bidders, factor (I.groupOf i) = ∏ g < I.groups, factor g ^ I.size g := by
  refine prod_range_getD.trans ?_
  rw [roster, prod_flatMap]
  refine prod_congr fun g _ => ?_
  rw [prod_congr (g := fun _ => factor g) fun _ h => by rw [List.eq_of_mem_replicate h], prod_const,
    List.length_replicate]

/-- The instance has independent bidders, with these chances in each group. -/
structure Independent (I : Instance) (chance : Nat → Nat → Rat) : Prop where
  prior_eq : I.prior = .independent chance
  distribution : ∀ g < I.groups, IsDistribution (I.types g) (chance g)

theorem Independent.market {chance : Nat → Nat → Rat} (independent : I.Independent chance) :
    I.market.Independent fun i => chance (I.groupOf i) :=
  ⟨by simp only [Instance.market, independent.prior_eq],
    fun _ hi => independent.distribution _ (groupOf_lt hi)⟩

end Flowcheck.Instance
