import Flowcheck.Basic.Sums
import Flowcheck.Spec.Perishable

/-!
# The condition on chains

A *chain* gives each type of each bidder a *level*: the stage at which she leaves with what she
holds. The units that leave cannot exceed the supply when the last bidder goes.
-/

namespace Flowcheck

/-- `levels i t` is the stage at which bidder `i` leaves if her type is `t`. -/
abbrev Levels := Nat → Nat → Nat

/-- The largest of `level 0`, ..., `level (n - 1)`, or 0 if there are none. -/
def highest (level : Nat → Nat) : Nat → Nat
  | 0 => 0
  | n + 1 => max (highest level n) (level n)

theorem lt_highest {level : Nat → Nat} {k n : Nat} :
    k < highest level n ↔ ∃ i < n, k < level i := by
  induction n with
  | zero => simp [highest]
  | succ n ih => rw [Nat.exists_lt_succ_right, ← ih, highest]; omega

theorem le_highest {level : Nat → Nat} {i n : Nat} (hi : i < n) : level i ≤ highest level n :=
  Nat.le_of_not_lt fun h => Nat.lt_irrefl _ (lt_highest.mpr ⟨i, hi, h⟩)

theorem highest_le {level : Nat → Nat} {n most : Nat} (h : ∀ i, level i ≤ most) :
    highest level n ≤ most := by
  induction n <;> grind [highest]

/-- The level at which a type leaves, if she stays just long enough for the batches she `wants`. -/
def levelFor (wants : Nat → Bool) (stages : Nat) : Nat :=
  highest (fun k => if wants k then k + 1 else 0) stages

theorem lt_levelFor {wants : Nat → Bool} {k stages : Nat} :
    k < levelFor wants stages ↔ ∃ later < stages, k ≤ later ∧ wants later := by
  rw [levelFor, lt_highest]
  grind

theorem levelFor_le {wants : Nat → Bool} {stages : Nat} : levelFor wants stages ≤ stages :=
  Nat.le_of_not_lt fun h => by have := lt_levelFor.mp h; omega

theorem sum_gain {amount : Nat → Rat} (start : amount 0 = 0) (n : Nat) :
    ∑ k < n, gain amount k = amount n := by
  induction n with
  | zero => exact start.symm
  | succ n ih => rw [sum_range_succ, ih, gain]; grind only

namespace Market
variable (M : Market)

def IsChain (levels : Levels) : Prop := ∀ i t, levels i t ≤ M.stages

/-- The units that the rule expects the bidders to leave with. -/
def promised (rule : InterimRule) (levels : Levels) : Rat :=
  ∑ i < M.bidders, ∑ t < M.types i, M.mass i t * rule i t (levels i t)

/-- The stage at which the last bidder leaves. -/
def lastLevel (levels : Levels) (p : Profile) : Nat := highest (fun i => levels i (p i)) M.bidders

/-- The expected supply when the last bidder leaves. -/
def available (levels : Levels) : Rat := M.mean fun p => M.supply (M.lastLevel levels p)

/-- No chain is promised more than is available to it. -/
def ChainCondition (rule : InterimRule) : Prop :=
  ∀ levels, M.IsChain levels → M.promised rule levels ≤ M.available levels

/-- The probability that some bidder's type is in her set. -/
def presence (sets : Nat → Nat → Bool) : Rat :=
  M.mean fun p => if ∃ i < M.bidders, sets i (p i) then 1 else 0

variable {M} {amount : Nat → Rat} {levels : Levels} {j k : Nat}

theorem Rising.mono (rising : M.Rising amount) (hjk : j ≤ k) (hk : k ≤ M.stages) :
    amount j ≤ amount k := by
  induction hjk with
  | refl => exact Rat.le_refl
  | step _ ih => exact Rat.le_trans (ih (Nat.le_of_succ_le hk)) (rising.2 _ hk)

theorem Rising.nonneg (rising : M.Rising amount) (hk : k ≤ M.stages) : 0 ≤ amount k :=
  rising.1 ▸ rising.mono (Nat.zero_le k) hk

theorem Rising.gain_nonneg (rising : M.Rising amount) (hk : k < M.stages) : 0 ≤ gain amount k :=
  (Rat.le_iff_sub_nonneg ..).mp (rising.2 k hk)

theorem IsChain.lastLevel_le (chain : M.IsChain levels) (p : Profile) :
    M.lastLevel levels p ≤ M.stages :=
  highest_le fun i => chain i (p i)

/-! ## Expectations -/

variable {f g : Profile → Rat}

theorem mean_congr (h : ∀ p, f p = g p) : M.mean f = M.mean g := congrArg M.mean (funext h)

theorem mul_mean {c : Rat} : c * M.mean f = M.mean fun p => c * f p := by
  rw [mean, mul_sum]
  exact sum_congr fun _ _ => by grind only

theorem mean_sum {α : Type} {l : List α} {f : α → Profile → Rat} :
    M.mean (fun p => ∑ x ∈ l, f x p) = ∑ x ∈ l, M.mean (f x) := by
  simp only [mean, mul_sum]
  exact sum_comm

theorem Valid.mean_le (valid : M.Valid) (h : ∀ p, f p ≤ g p) : M.mean f ≤ M.mean g :=
  sum_le_sum fun draw hd => Rat.mul_le_mul_of_nonneg_left (h _) (valid.chance_nonneg draw hd)

theorem Valid.mean_nonneg (valid : M.Valid) (h : ∀ p, 0 ≤ f p) : 0 ≤ M.mean f :=
  sum_nonneg fun draw hd => Rat.mul_nonneg (valid.chance_nonneg draw hd) (h _)

theorem Valid.mean_one_sub (valid : M.Valid) : M.mean (fun p => 1 - f p) = 1 - M.mean f := by
  conv => rhs; rw [← valid.chance_total, mean, ← sum_sub]
  exact sum_congr fun _ _ => by grind only

theorem Valid.mass_nonneg (valid : M.Valid) (i t : Nat) : 0 ≤ M.mass i t :=
  valid.mean_nonneg fun p => by split <;> decide

/-! ## Both sides of the condition, batch by batch -/

theorem promised_eq_sum_gains {rule : InterimRule} (chain : M.IsChain levels)
    (start : ∀ i < M.bidders, ∀ t < M.types i, rule i t 0 = 0) :
    M.promised rule levels = ∑ k < M.stages, ∑ i < M.bidders, ∑ t < M.types i,
      if k < levels i t then M.mass i t * gain (rule i t) k else 0 := by
  rw [sum_comm]
  refine sum_range_congr fun i hi => ?_
  rw [sum_comm]
  refine sum_range_congr fun t ht => ?_
  rw [sum_range_below (chain i t), ← mul_sum, sum_gain (start i hi t ht)]

/-- A batch is available when some bidder is still there as it arrives. -/
theorem available_eq_sum_batches (start : M.supply 0 = 0) (chain : M.IsChain levels) :
    M.available levels =
      ∑ k < M.stages, gain M.supply k * M.presence fun i t => k < levels i t := by
  simp only [presence, mul_mean, ← mean_sum]
  refine mean_congr fun p => ?_
  rw [← sum_gain start, ← sum_range_below (chain.lastLevel_le p)]
  refine sum_range_congr fun k _ => ?_
  simp only [lastLevel, lt_highest, decide_eq_true_eq]
  split <;> simp

end Market
end Flowcheck
