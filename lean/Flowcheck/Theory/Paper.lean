import Flowcheck.Theory.Independence
import Flowcheck.Theory.Shares
import Flowcheck.Theory.Tolerance

/-!
# The theorems as the paper states them

The numbers are those of Yuan Deng and Debmalya Panigrahi, *Multi-unit Supply-monotone Auctions
with Bayesian Valuations*. They write a chain as nested sets of types, one for each batch.
-/

namespace Flowcheck.Market
variable {M : Market} {rule : InterimRule}

/-- What the theorems assume of a rule: it never falls, and it promises no more than the supply to
a type that never occurs. No chain can see such a type. -/
structure Admissible (M : Market) (rule : InterimRule) : Prop where
  rising : ∀ i < M.bidders, ∀ t < M.types i, M.Rising (rule i t)
  null_types : ∀ i < M.bidders, ∀ t < M.types i, M.mass i t = 0 →
    ∀ k ≤ M.stages, rule i t k ≤ M.supply k

theorem feasible_iff_chainCondition (valid : M.Valid) (admissible : M.Admissible rule) :
    M.Feasible rule 0 ↔ M.ChainCondition rule := by
  constructor
  · intro feasible levels chain
    refine Rat.le_trans (sum_range_le fun i hi => sum_range_le fun t ht => ?_)
      (((feasible_iff valid).mp feasible).2 levels chain)
    refine Rat.mul_le_mul_of_nonneg_left ?_ (valid.mass_nonneg i t)
    have start := (admissible.rising i hi t ht).1
    cases levels i t <;> simp only [lowered] <;> grind
  · intro chains
    obtain ⟨x, auction, gives⟩ := chains.exists_auction valid admissible.rising
    refine ⟨x, auction, fun i hi t ht => ?_⟩
    have near : M.Near 0 (rule i t) (rule i t) := fun k _ => by grind only
    split
    next occurs =>
      intro k hk
      rw [interim, gives i hi t ht _ hk, Rat.mul_comm, Rat.mul_div_cancel occurs]
      exact near k hk
    next never =>
      exact ⟨_, admissible.rising i hi t ht,
        admissible.null_types i hi t ht (Decidable.not_not.mp never), near⟩

/-- The set of types for each batch contains the set for the next. -/
def Nested (V : Nat → Nat → Bool) : Prop := ∀ k t, V (k + 1) t → V k t

theorem Nested.lt_levelFor {V : Nat → Nat → Bool} (nested : Nested V) {k stages : Nat}
    (hk : k < stages) (t : Nat) : k < levelFor (V · t) stages ↔ V k t := by
  rw [Flowcheck.lt_levelFor]
  refine ⟨?_, fun inside => ⟨k, hk, Nat.le_refl k, inside⟩⟩
  rintro ⟨later, -, hle, inside⟩
  induction hle with
  | refl => exact inside
  | step _ ih => exact ih (nested _ t inside)

/-- **Theorem 3.1, for any finite prior.** A rule is feasible exactly when, for all nested sets of
types, what the sets gain from their batches is at most the batches at which they are present. -/
theorem feasible_iff_nested (valid : M.Valid) (admissible : M.Admissible rule) :
    M.Feasible rule 0 ↔ ∀ V : Nat → Nat → Nat → Bool, (∀ i, Nested (V i)) →
      ∑ k < M.stages, ∑ i < M.bidders, ∑ t < M.types i,
          (if V i k t then M.mass i t * gain (rule i t) k else 0) ≤
        ∑ k < M.stages, gain M.supply k * M.presence (V · k) := by
  have start i hi t ht := (admissible.rising i hi t ht).1
  rw [feasible_iff_chainCondition valid admissible]
  constructor
  · intro chains V nested
    have chain : M.IsChain fun i t => levelFor (V i · t) M.stages := fun _ _ => levelFor_le
    have holds := chains _ chain
    rw [promised_eq_sum_gains chain start,
      available_eq_sum_batches valid.supply_rising.1 chain] at holds
    refine Rat.le_trans (sum_range_le fun k hk => ?_)
      (Rat.le_trans holds (sum_range_le fun k hk => ?_))
    all_goals simp only [(nested _).lt_levelFor hk, Bool.decide_eq_true, Rat.le_refl]
  · intro holds levels chain
    rw [promised_eq_sum_gains chain start, available_eq_sum_batches valid.supply_rising.1 chain]
    simpa only [decide_eq_true_eq] using
      holds (fun i k t => k < levels i t) fun i k t => by simp only [decide_eq_true_eq]; omega

/-- **Theorem A.1**, for independent bidders who may be unequal. -/
theorem theorem_A_1 {f : Nat → Nat → Rat} (independent : M.Independent f)
    (supply : M.Rising M.supply) (admissible : M.Admissible rule) :
    M.Feasible rule 0 ↔ ∀ V : Nat → Nat → Nat → Bool, (∀ i, Nested (V i)) →
      ∑ k < M.stages, ∑ i < M.bidders, ∑ t < M.types i,
          (if V i k t then f i t * gain (rule i t) k else 0) ≤
        ∑ k < M.stages,
          gain M.supply k * (1 - ∏ i < M.bidders, outside (M.types i) (f i) (V i k)) := by
  have valid := independent.valid supply
  rw [feasible_iff_nested valid admissible]
  refine forall_congr' fun V => imp_congr_right fun _ => ?_
  simp only [independent.presence_eq valid]
  rw [sum_congr fun k _ => sum_range_congr fun i hi => sum_range_congr fun t ht => by
    rw [independent.mass_eq hi ht]]

/-- `n` bidders, each of whom has one of `m` types by the distribution `f`, independently. -/
def identical (n m : Nat) (f : Nat → Rat) (stages : Nat) (supply : Nat → Rat) : Market :=
  { bidders := n, types := fun _ => m, prior := independentPrior (fun _ => m) (fun _ => f) n,
    stages, supply }

/-- Lemma 3.1: for identical bidders, it is enough that all have the same sets. By the inequality of
the means, different sets are no worse than the average of giving everyone each bidder's. -/
theorem same_sets_suffice {n stages : Nat} {batch : Nat → Rat} (gained out : Nat → Nat → Rat)
    (batch_nonneg : ∀ k < stages, 0 ≤ batch k) (out_nonneg : ∀ i k, 0 ≤ out i k)
    (each : ∀ i, n * (∑ k < stages, gained i k) ≤ ∑ k < stages, batch k * (1 - out i k ^ n)) :
    ∑ k < stages, ∑ i < n, gained i k ≤ ∑ k < stages, batch k * (1 - ∏ i < n, out i k) := by
  rcases Nat.eq_zero_or_pos n with rfl | positive
  · simp [Rat.sub_self]
  apply Rat.le_of_mul_le_mul_left _ (Rat.natCast_pos.mpr positive)
  rw [sum_comm, mul_sum]
  refine Rat.le_trans (sum_range_le fun i _ => each i) ?_
  rw [sum_comm, mul_sum]
  refine sum_range_le fun k hk => ?_
  have := Rat.mul_le_mul_of_nonneg_left (prod_le_mean_pow (out_nonneg · k) n) (batch_nonneg k hk)
  rw [← mul_sum, sum_sub, sum_const, List.length_range]
  clear each
  grind only

/-- **Theorem 3.1**, for identical bidders. The paper's supplies are `1, ..., S`, so that each batch
`gain s k` is 1. -/
theorem theorem_3_1 {n m S : Nat} {f s : Nat → Rat} {a : Nat → Nat → Rat}
    (distribution : IsDistribution m f) (supply : (identical n m f S s).Rising s)
    (admissible : (identical n m f S s).Admissible fun _ => a) :
    (identical n m f S s).Feasible (fun _ => a) 0 ↔ ∀ V : Nat → Nat → Bool, Nested V →
      n * (∑ k < S, ∑ t < m, if V k t then f t * gain (a t) k else 0) ≤
        ∑ k < S, gain s k * (1 - (1 - ∑ t < m, if V k t then f t else 0) ^ n) := by
  rw [theorem_A_1 (f := fun _ => f) ⟨rfl, fun _ _ => distribution⟩ supply admissible]
  simp only [identical, ← distribution.outside_eq]
  constructor
  · intro holds V nested
    simpa only [sum_const, prod_const, List.length_range, ← mul_sum] using
      holds (fun _ => V) fun _ => nested
  · intro holds V nested
    exact same_sets_suffice _ (fun i k => outside m f (V i k)) (fun _ hk => supply.gain_nonneg hk)
      (fun _ _ => distribution.outside_nonneg _) fun i => holds (V i) (nested i)

/-- **Border's theorem**, for any finite prior. With one unit for sale, a rule is feasible exactly
when no set of types is promised it more often than the set has a bidder. -/
theorem border (valid : M.Valid) (admissible : M.Admissible rule) (one_stage : M.stages = 1)
    (one_unit : M.supply 1 = 1) : M.Feasible rule 0 ↔ M.BorderCondition (rule · · 1) := by
  have one_batch (V : Nat → Nat → Bool) :
      ∑ i < M.bidders, ∑ t < M.types i, (if V i t then M.mass i t * gain (rule i t) 0 else 0) =
        ∑ i < M.bidders, ∑ t < M.types i, if V i t then M.mass i t * rule i t 1 else 0 :=
    sum_range_congr fun i hi => sum_range_congr fun t ht => by
      simp [gain, (admissible.rising i hi t ht).1, Rat.sub_eq_add_neg, Rat.add_zero]
  have batch : gain M.supply 0 = 1 := by rw [gain, one_unit, valid.supply_rising.1]; grind only
  simp only [feasible_iff_nested valid admissible, one_stage, List.range_one, sum_cons, sum_nil,
    Rat.add_zero, one_batch, batch, Rat.one_mul]
  exact ⟨fun holds sets => holds (fun i _ => sets i) fun _ _ _ => id,
    fun holds V _ => holds (V · 0)⟩

end Flowcheck.Market
