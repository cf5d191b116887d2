import Flowcheck.Basic.Maxima
import Flowcheck.Theory.Independence
import Flowcheck.Theory.Shares

/-!
# Only prefixes need testing

Theorems 2.2 and A.3. For independent bidders, Border's test holds for all sets if it holds for
each set of the types whose *virtual share* reaches some threshold.

Take the sets that fail the test by most, and of those the ones with the fewest types. Adding a type
does not raise their excess, and removing one lowers it. That puts a threshold on each bidder's
shares, and one common threshold on the virtual shares.
-/

namespace Flowcheck

/-- A type's share, times the chance that the bidder's share is no greater. -/
def virtualShare (types : Nat) (chance share : Nat → Rat) (t : Nat) : Rat :=
  share t * outside types chance fun s => share t < share s

/-- The chance that the unit goes to the bidder, with her type in the set. -/
def sold (types : Nat) (chance share : Nat → Rat) (set : Nat → Bool) : Rat :=
  ∑ t < types, if set t then chance t * share t else 0

/-- If a set has the types whose shares pass `bar`, then it has those whose virtual shares pass
`bar` times the chance of being outside it. Types that never occur do not matter. -/
theorem virtualShare_threshold {types : Nat} {chance share : Nat → Rat} {set : Nat → Bool}
    {bar : Rat} (distribution : IsDistribution types chance) (bar_nonneg : 0 ≤ bar)
    (threshold : ∀ t < types, 0 < chance t → (set t ↔ bar < share t))
    {t : Nat} (ht : t < types) (occurs : 0 < chance t) :
    set t ↔ outside types chance set * bar < virtualShare types chance share t := by
  have own := threshold t ht occurs
  have out_nonneg := distribution.outside_nonneg set
  unfold virtualShare
  by_cases inside : set t
  · -- She and all the types outside have no greater share than hers.
    have more : outside types chance set + chance t ≤ outside types chance (share t < share ·) := by
      rw [← sum_range_pick (f := chance) ht, outside, ← sum_add]
      refine sum_range_le fun s hs => ?_
      have := threshold s hs
      have := distribution.1 s hs
      clear threshold
      grind only
    have above := own.mp inside
    have := Rat.mul_le_mul_of_nonneg_left (Rat.le_of_lt above) out_nonneg
    have := Rat.mul_le_mul_of_nonneg_left more (Rat.le_trans bar_nonneg (Rat.le_of_lt above))
    have := Rat.mul_pos (a := share t) (by grind only) occurs
    clear threshold
    grind only
  · -- Only types outside have no greater share than hers.
    have less : outside types chance (share t < share ·) ≤ outside types chance set := by
      refine sum_range_le fun s hs => ?_
      have := threshold s hs
      have := distribution.1 s hs
      clear threshold
      grind only
    have := Rat.mul_le_mul_of_nonneg_right (Rat.not_lt.mp (mt own.mpr inside))
      (distribution.outside_nonneg (share t < share ·))
    have := Rat.mul_le_mul_of_nonneg_left less bar_nonneg
    clear threshold
    grind only

namespace Market
variable (M : Market) (chance share : Nat → Nat → Rat)

/-- The chance that no bidder is in her set. -/
def absence (sets : Nat → Nat → Bool) : Rat :=
  ∏ i < M.bidders, outside (M.types i) (chance i) (sets i)

/-- The chance that none of bidder `i`'s rivals is in her set. -/
def rivalsAbsence (sets : Nat → Nat → Bool) (i : Nat) : Rat :=
  ∏ j < M.bidders, if j = i then 1 else outside (M.types j) (chance j) (sets j)

/-- The chance that the unit goes to the sets, and the chance that they are empty of bidders. These
cannot both happen, so Border's test is that the sum is at most 1. -/
def soldOrAbsent (sets : Nat → Nat → Bool) : Rat :=
  ∑ i < M.bidders, sold (M.types i) (chance i) (share i) (sets i) + M.absence chance sets

/-- The types whose virtual share is above the threshold. -/
def prefixAbove (threshold : Rat) (i t : Nat) : Bool :=
  threshold < virtualShare (M.types i) (chance i) (share i) t

/-- The sets with one type of one bidder added or removed. -/
def toggle (sets : Nat → Nat → Bool) (i t : Nat) (j s : Nat) : Bool :=
  if j = i ∧ s = t then !sets i t else sets j s

variable {M chance share} {i t : Nat}

theorem absence_eq (sets : Nat → Nat → Bool) (hi : i < M.bidders) : M.absence chance sets =
    outside (M.types i) (chance i) (sets i) * M.rivalsAbsence chance sets i :=
  prod_split List.nodup_range (List.mem_range.mpr hi)

/-- Only the types that occur matter to the test. -/
theorem soldOrAbsent_congr {A B : Nat → Nat → Bool}
    (same : ∀ i < M.bidders, ∀ t < M.types i, chance i t = 0 ∨ A i t = B i t) :
    M.soldOrAbsent chance share A = M.soldOrAbsent chance share B := by
  unfold soldOrAbsent
  congr 1
  · exact sum_range_congr fun i hi => sum_range_congr fun t ht => by
      rcases same i hi t ht with h | h <;> simp [h]
  · exact prod_range_congr fun i hi => sum_range_congr fun t ht => by
      rcases same i hi t ht with h | h <;> simp [h]

theorem sum_toggle (term : Nat → Nat → Rat) (sets : Nat → Nat → Bool) (hi : i < M.bidders)
    (ht : t < M.types i) :
    ∑ j < M.bidders, ∑ s < M.types j, (if toggle sets i t j s then term j s else 0) =
      ∑ j < M.bidders, ∑ s < M.types j, (if sets j s then term j s else 0) +
        if sets i t then -term i t else term i t := by
  rw [sum_update (f := fun j => ∑ s < M.types j, if sets j s then term j s else 0)
      List.nodup_range (List.mem_range.mpr hi) (by simp +contextual [toggle]),
    sum_update (g := fun s => if toggle sets i t i s then term i s else 0)
      (f := fun s => if sets i s then term i s else 0)
      List.nodup_range (List.mem_range.mpr ht) (by simp +contextual [toggle])]
  grind only [toggle]

/-- Adding a type sells her share, and loses the profiles in which she has no rival in the sets. -/
theorem soldOrAbsent_toggle (sets : Nat → Nat → Bool) (hi : i < M.bidders) (ht : t < M.types i) :
    M.soldOrAbsent chance share (toggle sets i t) = M.soldOrAbsent chance share sets +
      (if sets i t then -1 else 1) *
        (chance i t * (share i t - M.rivalsAbsence chance sets i)) := by
  have rivals : M.rivalsAbsence chance (toggle sets i t) i = M.rivalsAbsence chance sets i :=
    prod_congr fun j _ => by by_cases h : j = i <;> simp [h, outside, toggle]
  have own : outside (M.types i) (chance i) (toggle sets i t i) = _ :=
    sum_update (f := fun s => if sets i s then 0 else chance i s)
      List.nodup_range (List.mem_range.mpr ht) (by simp +contextual [toggle])
  simp only [soldOrAbsent, sold, absence_eq _ hi]
  rw [sum_toggle (fun j s => chance j s * share j s) sets hi ht, rivals, own, outside]
  grind only [toggle]

/-- Some sets that fail the test by most have just the types whose share passes the chance that her
rivals are absent. -/
theorem exists_worst_sets : ∃ worst,
    (∀ sets, M.soldOrAbsent chance share sets ≤ M.soldOrAbsent chance share worst) ∧
    ∀ i < M.bidders, ∀ t < M.types i, 0 < chance i t →
      (worst i t ↔ M.rivalsAbsence chance worst i < share i t) := by
  have finite : FinitelyValued (M.soldOrAbsent chance share) :=
    .combine (· + ·) (.sum fun _ => .sum fun _ => .ite ..) (.prod fun _ => .sum fun _ => .ite ..)
  obtain ⟨some, -, largest⟩ := finite.exists_max (fun _ => True) (start := fun _ _ => false) trivial
  have finite : FinitelyValued fun sets : Nat → Nat → Bool =>
      ∑ i < M.bidders, ∑ t < M.types i, if sets i t then -1 else 0 :=
    .sum fun _ => .sum fun _ => .ite ..
  obtain ⟨worst, tied, fewest⟩ := finite.exists_max
    (M.soldOrAbsent chance share some ≤ M.soldOrAbsent chance share ·) Rat.le_refl
  refine ⟨worst, fun sets => Rat.le_trans (largest sets trivial) tied, fun i hi t ht occurs => ?_⟩
  replace largest := largest (toggle worst i t) trivial
  replace fewest := fewest (toggle worst i t)
  rw [soldOrAbsent_toggle worst hi ht] at largest fewest
  rw [sum_toggle (fun _ _ => -1) worst hi ht] at fewest
  have sign := Rat.mul_pos_iff_of_pos_left (b := share i t - M.rivalsAbsence chance worst i) occurs
  generalize chance i t * (share i t - M.rivalsAbsence chance worst i) = change at *
  cases inside : worst i t
  all_goals
    simp only [inside, Bool.false_eq_true, ↓reduceIte] at largest fewest
    grind only

/-- **Prefixes suffice.** -/
theorem Independent.borderCondition_of_prefixes (independent : M.Independent chance)
    (valid : M.Valid) (prefixes : ∀ threshold, 0 ≤ threshold →
      M.soldOrAbsent chance share (M.prefixAbove chance share threshold) ≤ 1) :
    M.BorderCondition share := by
  obtain ⟨worst, largest, threshold⟩ := M.exists_worst_sets (chance := chance) (share := share)
  have out_nonneg i (hi : i ∈ List.range M.bidders) :=
    (independent.distribution i (List.mem_range.mp hi)).outside_nonneg (worst i)
  have same i (hi : i < M.bidders) t (ht : t < M.types i) :
      chance i t = 0 ∨ worst i t = M.prefixAbove chance share (M.absence chance worst) i t := by
    rcases Rat.le_iff_lt_or_eq.mp ((independent.distribution i hi).1 t ht) with occurs | never
    · rw [prefixAbove, absence_eq _ hi, Bool.eq_iff_iff, decide_eq_true_eq]
      refine .inr (virtualShare_threshold (independent.distribution i hi)
        (prod_nonneg fun j hj => ?_) (threshold i hi) ht occurs)
      split
      · decide
      · exact out_nonneg j hj
    · exact .inl never.symm
  have passes : M.soldOrAbsent chance share worst ≤ 1 :=
    soldOrAbsent_congr same ▸ prefixes (M.absence chance worst) (prod_nonneg out_nonneg)
  intro sets
  rw [independent.presence_eq valid, Rat.le_sub_iff,
    sum_range_congr fun i hi => sum_range_congr fun t ht => by rw [independent.mass_eq hi ht]]
  exact Rat.le_trans (largest sets) passes

end Market
end Flowcheck
