import Flowcheck.Basic.Sums

/-! # Finite products, and the inequality of the arithmetic and geometric means -/

namespace Flowcheck
variable {α β : Type} {l : List α} {f g : α → Rat}

def prodOver (list : List α) (factor : α → Rat) : Rat := (list.map factor).prod

notation:67 "∏ " x:max " ∈ " list ", " factor:67 => prodOver list fun x => factor
notation:67 "∏ " i:max " < " n ", " factor:67 => prodOver (List.range n) fun i => factor

@[simp] theorem prod_nil : prodOver [] f = 1 := rfl

@[simp] theorem prod_cons {a : α} : prodOver (a :: l) f = f a * prodOver l f := rfl

theorem prod_append {m : List α} : prodOver (l ++ m) f = prodOver l f * prodOver m f := by
  induction l <;> simp [Rat.mul_assoc, *]

theorem prod_range_succ {n : Nat} {f : Nat → Rat} :
    prodOver (List.range (n + 1)) f = prodOver (List.range n) f * f n := by
  simp [List.range_succ, prod_append]

theorem prod_map {h : α → β} {f : β → Rat} : prodOver (l.map h) f = ∏ x ∈ l, f (h x) := by
  induction l <;> simp [*]

theorem prod_flatMap {h : α → List β} {f : β → Rat} :
    prodOver (l.flatMap h) f = ∏ x ∈ l, prodOver (h x) f := by
  induction l <;> simp [prod_append, *]

theorem prod_congr (h : ∀ x ∈ l, f x = g x) : prodOver l f = prodOver l g :=
  congrArg List.prod (List.map_congr_left h)

theorem prod_range_congr {n : Nat} {f g : Nat → Rat} (h : ∀ i < n, f i = g i) :
    ∏ i < n, f i = ∏ i < n, g i :=
  prod_congr fun i hi => h i (List.mem_range.mp hi)

theorem prod_const {c : Rat} : ∏ _x ∈ l, c = c ^ l.length := by
  induction l <;> simp [Rat.pow_succ, Rat.mul_comm, *]

theorem one_pow {n : Nat} : (1 : Rat) ^ n = 1 := by
  induction n <;> simp [Rat.pow_succ, *]

theorem prod_range_getD {default : α} : ∏ i < l.length, f (l.getD i default) = prodOver l f :=
  congrArg List.prod (List.ext_getElem (by simp) (by simp +contextual))

theorem prod_nonneg (h : ∀ x ∈ l, 0 ≤ f x) : 0 ≤ prodOver l f := by
  induction l with
  | nil => exact (by decide : (0 : Rat) ≤ 1)
  | cons a l ih =>
    have ⟨head, tail⟩ := List.forall_mem_cons.mp h
    exact Rat.mul_nonneg head (ih tail)

theorem prod_pos (h : ∀ x ∈ l, 0 < f x) : 0 < prodOver l f := by
  induction l with
  | nil => exact (by decide : (0 : Rat) < 1)
  | cons a l ih =>
    have ⟨head, tail⟩ := List.forall_mem_cons.mp h
    exact Rat.mul_pos head (ih tail)

theorem mul_le_mul {a b c d : Rat} (ha : 0 ≤ a) (hc : 0 ≤ c) (hab : a ≤ b) (hcd : c ≤ d) :
    a * c ≤ b * d :=
  Rat.le_trans (Rat.mul_le_mul_of_nonneg_right hab hc)
    (Rat.mul_le_mul_of_nonneg_left hcd (Rat.le_trans ha hab))

/-- One factor, times all the others. -/
theorem prod_split [DecidableEq α] (nodup : l.Nodup) {a : α} (ha : a ∈ l) :
    prodOver l f = f a * (∏ x ∈ l, if x = a then 1 else f x) := by
  obtain ⟨before, after, rfl⟩ := List.append_of_mem ha
  have : ∏ x ∈ before, (if x = a then 1 else f x) = prodOver before f :=
    prod_congr fun x hx => if_neg (by grind)
  have : ∏ x ∈ after, (if x = a then 1 else f x) = prodOver after f :=
    prod_congr fun x hx => if_neg (by grind)
  simp only [prod_append, prod_cons]
  grind only

/-- Young's inequality: `a ^ (n + 1)` lies above its tangent at `b`. -/
theorem tangent_le_pow {a b : Rat} (ha : 0 ≤ a) (hb : 0 ≤ b) (n : Nat) :
    (n + 1) * a * b ^ n ≤ a ^ (n + 1) + n * b ^ (n + 1) := by
  induction n with
  | zero => simp [Rat.add_zero, Rat.zero_add]
  | succ n ih =>
    have square : 0 ≤ (a - b) * (a - b) := by
      rcases Rat.nonneg_total (a - b) with h | h <;> have := Rat.mul_nonneg h h <;> grind only
    have := Rat.mul_nonneg (Rat.mul_nonneg (Rat.natCast_nonneg (a := n + 1))
      (Rat.pow_nonneg (n := n) hb)) square
    have := Rat.mul_le_mul_of_nonneg_left ih ha
    simp only [Rat.pow_succ, Rat.natCast_add, Rat.natCast_ofNat] at *
    generalize a ^ n = x, b ^ n = y, (n : Rat) = m at *
    grind only

/-- The geometric mean of `q i ^ n` is at most their arithmetic mean. -/
theorem prod_le_mean_pow {q : Nat → Rat} (nonneg : ∀ i, 0 ≤ q i) (n : Nat) :
    n * (∏ i < n, q i) ≤ ∑ i < n, q i ^ n := by
  induction n with
  | zero => simp
  | succ n ih =>
    rcases Nat.eq_zero_or_pos n with rfl | positive
    · simp [Rat.add_zero]
    have tangents := sum_range_le (n := n) fun i _ => tangent_le_pow (nonneg n) (nonneg i) n
    rw [sum_add, ← mul_sum, ← mul_sum, sum_const, List.length_range] at tangents
    have := Rat.mul_le_mul_of_nonneg_left ih
      (Rat.mul_nonneg (Rat.natCast_nonneg (a := n + 1)) (nonneg n))
    apply Rat.le_of_mul_le_mul_left _ (Rat.natCast_pos.mpr positive)
    simp only [prod_range_succ, sum_range_succ, Rat.natCast_add, Rat.natCast_ofNat] at *
    generalize q n ^ (n + 1) = x, (n : Rat) = m at *
    grind only

end Flowcheck
