import Flowcheck.Basic.Products
import Flowcheck.Spec.Instance
import Flowcheck.Theory.Chains

/-!
# Independent bidders

The chance that no bidder is in a set is a product, so the condition on chains can be evaluated
without listing profiles.
-/

namespace Flowcheck
variable {types : Nat → Nat} {chance : Nat → Nat → Rat}

/-- Under independence, the expectation of a product is the product of the expectations. -/
theorem independentPrior_product (factor : Nat → Nat → Rat) (n : Nat) :
    ∑ draw ∈ independentPrior types chance n, draw.chance * (∏ i < n, factor i (draw.profile i)) =
      ∏ i < n, ∑ t < types i, chance i t * factor i t := by
  induction n with
  | zero => simp [independentPrior, Rat.add_zero]
  | succ n ih =>
    simp only [independentPrior, sum_flatMap, sum_map, prod_range_succ]
    rw [← ih, sum_mul]
    refine sum_congr fun others _ => ?_
    rw [mul_sum]
    refine sum_congr fun t _ => ?_
    rw [prod_range_congr (g := fun i => factor i (others.profile i))
      fun i hi => by rw [if_neg (Nat.ne_of_lt hi)]]
    grind only

theorem mem_independentPrior {n : Nat} (nonneg : ∀ i < n, ∀ t < types i, 0 ≤ chance i t) :
    ∀ draw ∈ independentPrior types chance n, 0 ≤ draw.chance ∧
      ∀ i < n, draw.profile i < types i := by
  induction n with
  | zero => simp +decide [independentPrior]
  | succ n ih =>
    simp only [independentPrior, List.mem_flatMap, List.mem_map, List.mem_range]
    rintro _ ⟨others, listed, t, ht, rfl⟩
    have ⟨likely, typed⟩ := ih (fun i hi => nonneg i (Nat.lt_succ_of_lt hi)) others listed
    exact ⟨Rat.mul_nonneg likely (nonneg n (Nat.lt_succ_self n) t ht), by clear ih; grind only⟩

/-- The chances of so many types are a probability distribution. -/
def IsDistribution (types : Nat) (chance : Nat → Rat) : Prop :=
  (∀ t < types, 0 ≤ chance t) ∧ ∑ t < types, chance t = 1

/-- The chance that a bidder's type is not in the set. -/
def outside (types : Nat) (chance : Nat → Rat) (set : Nat → Bool) : Rat :=
  ∑ t < types, if set t then 0 else chance t

namespace IsDistribution
variable {types : Nat} {chance : Nat → Rat} (distribution : IsDistribution types chance)
include distribution

theorem outside_nonneg (set : Nat → Bool) : 0 ≤ outside types chance set :=
  sum_range_nonneg fun t ht => by have := distribution.1 t ht; grind only

theorem outside_eq (set : Nat → Bool) :
    outside types chance set = 1 - ∑ t < types, if set t then chance t else 0 := by
  rw [← distribution.2, ← sum_sub]
  exact sum_congr fun t _ => by grind only

end IsDistribution

namespace Market

/-- Each bidder `i` has type `t` with `chance i t`, whatever the others have. -/
structure Independent (M : Market) (chance : Nat → Nat → Rat) : Prop where
  prior_eq : M.prior = independentPrior M.types chance M.bidders
  distribution : ∀ i < M.bidders, IsDistribution (M.types i) (chance i)

namespace Independent
variable {M : Market} (independent : M.Independent chance)
include independent

theorem mean_product (factor : Nat → Nat → Rat) :
    M.mean (fun p => ∏ i < M.bidders, factor i (p i)) =
      ∏ i < M.bidders, ∑ t < M.types i, chance i t * factor i t := by
  rw [mean, independent.prior_eq, independentPrior_product]

theorem valid (supply_rising : M.Rising M.supply) : M.Valid := by
  have draws := mem_independentPrior fun i hi => (independent.distribution i hi).1
  rw [← independent.prior_eq] at draws
  refine ⟨fun draw h => (draws draw h).1, ?_, fun draw h => (draws draw h).2, supply_rising⟩
  have total := independent.mean_product fun _ _ => 1
  simp only [Rat.mul_one] at total
  rw [prod_range_congr fun i hi => (independent.distribution i hi).2] at total
  simpa [mean, prod_const, one_pow] using total

theorem mass_eq {i t : Nat} (hi : i < M.bidders) (ht : t < M.types i) :
    M.mass i t = chance i t := by
  have only_own {f : Nat → Rat} (others : ∀ j < M.bidders, j ≠ i → f j = 1) :
      ∏ j < M.bidders, f j = f i := by
    rw [prod_split List.nodup_range (List.mem_range.mpr hi),
      prod_range_congr (g := fun _ => 1) (by grind only), prod_const, one_pow, Rat.mul_one]
  calc M.mass i t
    _ = M.mean fun p => ∏ j < M.bidders, if j = i ∧ p j ≠ t then 0 else 1 :=
      mean_congr fun p => by rw [only_own (by simp +contextual)]; simp
    _ = ∑ s < M.types i, chance i s * if i = i ∧ s ≠ t then 0 else 1 := by
      rw [independent.mean_product fun j s => if j = i ∧ s ≠ t then 0 else 1]
      exact only_own fun j hj other => by simpa [other] using (independent.distribution j hj).2
    _ = chance i t := by
      rw [sum_eq_single List.nodup_range (List.mem_range.mpr ht)] <;> simp +contextual

/-- Some bidder is in her set unless each of them is outside hers. -/
theorem presence_eq (valid : M.Valid) (sets : Nat → Nat → Bool) :
    M.presence sets = 1 - ∏ i < M.bidders, outside (M.types i) (chance i) (sets i) := by
  have nobody (p : Profile) (n : Nat) : (if ∃ i < n, sets i (p i) then 1 else 0 : Rat) =
      1 - ∏ i < n, if sets i (p i) then 0 else 1 := by
    induction n with
    | zero => simp [Rat.sub_self]
    | succ n ih =>
      simp only [prod_range_succ, Nat.exists_lt_succ_right]
      by_cases last : sets n (p n) <;> simp [last, ih, Rat.sub_eq_add_neg, Rat.add_zero]
  rw [presence, mean_congr (nobody · _), valid.mean_one_sub,
    independent.mean_product fun i t => if sets i t then 0 else 1]
  congr 1
  exact prod_congr fun i _ => sum_congr fun t _ => by grind only

theorem promised_eq (rule : InterimRule) (levels : Levels) : M.promised rule levels =
    ∑ i < M.bidders, ∑ t < M.types i, chance i t * rule i t (levels i t) :=
  sum_range_congr fun _ hi => sum_range_congr fun _ ht => by rw [independent.mass_eq hi ht]

end Independent
end Market
end Flowcheck
