import Flowcheck.Spec

/-! # Finite sums -/

namespace Flowcheck
variable {α β : Type} {l : List α} {f g : α → Rat}

@[simp] theorem sum_nil : sumOver [] f = 0 := rfl

@[simp] theorem sum_cons {a : α} : sumOver (a :: l) f = f a + sumOver l f := rfl

theorem sum_append {m : List α} : sumOver (l ++ m) f = sumOver l f + sumOver m f := by
  induction l <;> simp [Rat.zero_add, Rat.add_assoc, *]

theorem sum_range_succ {n : Nat} {f : Nat → Rat} :
    sumOver (List.range (n + 1)) f = sumOver (List.range n) f + f n := by
  simp [List.range_succ, sum_append, Rat.add_zero]

theorem sum_map {h : α → β} {f : β → Rat} : sumOver (l.map h) f = ∑ x ∈ l, f (h x) := by
  induction l <;> simp [*]

theorem sum_flatMap {h : α → List β} {f : β → Rat} :
    sumOver (l.flatMap h) f = ∑ x ∈ l, sumOver (h x) f := by
  induction l <;> simp [sum_append, *]

theorem sum_filter {A : α → Bool} : sumOver (l.filter A) f = ∑ x ∈ l, if A x then f x else 0 := by
  induction l with
  | nil => rfl
  | cons a l ih => cases h : A a <;> simp [h, ih, Rat.zero_add]

theorem sum_congr (h : ∀ x ∈ l, f x = g x) : sumOver l f = sumOver l g :=
  congrArg List.sum (List.map_congr_left h)

theorem sum_const {c : Rat} : ∑ _x ∈ l, c = l.length * c := by
  induction l with
  | nil => simp
  | cons a l ih => simp only [sum_cons, ih, List.length_cons, Rat.natCast_add]; grind

@[simp] theorem sum_zero : ∑ _x ∈ l, (0 : Rat) = 0 := by simp [sum_const]

theorem sum_eq_zero (h : ∀ x ∈ l, f x = 0) : sumOver l f = 0 := (sum_congr h).trans sum_zero

theorem sum_add : ∑ x ∈ l, (f x + g x) = sumOver l f + sumOver l g := by
  induction l <;> simp only [sum_nil, sum_cons] <;> grind

theorem sum_sub : ∑ x ∈ l, (f x - g x) = sumOver l f - sumOver l g := by
  induction l <;> simp only [sum_nil, sum_cons] <;> grind

theorem mul_sum {c : Rat} : c * sumOver l f = ∑ x ∈ l, c * f x := by
  induction l <;> simp [Rat.mul_add, *]

theorem sum_mul {c : Rat} : sumOver l f * c = ∑ x ∈ l, f x * c := by
  induction l <;> simp [Rat.add_mul, *]

theorem sum_comm {m : List β} {f : α → β → Rat} :
    ∑ x ∈ l, ∑ y ∈ m, f x y = ∑ y ∈ m, ∑ x ∈ l, f x y := by
  induction l <;> simp [sum_add, *]

theorem sum_le_sum (h : ∀ x ∈ l, f x ≤ g x) : sumOver l f ≤ sumOver l g := by
  induction l with
  | nil => exact Rat.le_refl
  | cons a l ih =>
    have ⟨head, tail⟩ := List.forall_mem_cons.mp h
    have := ih tail
    simp only [sum_cons]
    grind only

theorem sum_nonneg (h : ∀ x ∈ l, 0 ≤ f x) : 0 ≤ sumOver l f := by
  simpa using sum_le_sum h

theorem term_le_sum (h : ∀ x ∈ l, 0 ≤ f x) {a : α} (ha : a ∈ l) : f a ≤ sumOver l f := by
  obtain ⟨before, after, rfl⟩ := List.append_of_mem ha
  have : 0 ≤ sumOver before f := sum_nonneg fun x hx => h x (by simp [hx])
  have : 0 ≤ sumOver after f := sum_nonneg fun x hx => h x (by simp [hx])
  simp only [sum_append, sum_cons]
  grind only

/-- Changing one term changes the sum by as much. -/
theorem sum_update (nodup : l.Nodup) {a : α} (ha : a ∈ l) (same : ∀ x, x ≠ a → g x = f x) :
    sumOver l g = sumOver l f + (g a - f a) := by
  obtain ⟨before, after, rfl⟩ := List.append_of_mem ha
  have : sumOver before g = sumOver before f := sum_congr fun x hx => same x (by grind)
  have : sumOver after g = sumOver after f := sum_congr fun x hx => same x (by grind)
  simp only [sum_append, sum_cons]
  grind only

theorem sum_eq_single (nodup : l.Nodup) {a : α} (ha : a ∈ l) (others : ∀ x, x ≠ a → f x = 0) :
    sumOver l f = f a := by
  rw [sum_update (f := fun _ => 0) nodup ha others, sum_zero]
  grind only

/-! ## Sums over `i < n` -/

section Range
variable {m n : Nat} {f g : Nat → Rat}

theorem sum_range_congr (h : ∀ i < n, f i = g i) : ∑ i < n, f i = ∑ i < n, g i :=
  sum_congr fun i hi => h i (List.mem_range.mp hi)

theorem sum_range_le (h : ∀ i < n, f i ≤ g i) : ∑ i < n, f i ≤ ∑ i < n, g i :=
  sum_le_sum fun i hi => h i (List.mem_range.mp hi)

theorem sum_range_nonneg (h : ∀ i < n, 0 ≤ f i) : 0 ≤ ∑ i < n, f i :=
  sum_nonneg fun i hi => h i (List.mem_range.mp hi)

theorem term_le_sum_range (h : ∀ i < n, 0 ≤ f i) (hm : m < n) : f m ≤ ∑ i < n, f i :=
  term_le_sum (fun i hi => h i (List.mem_range.mp hi)) (List.mem_range.mpr hm)

theorem sum_range_pick (hm : m < n) : ∑ i < n, (if m = i then f i else 0) = f m := by
  rw [sum_eq_single List.nodup_range (List.mem_range.mpr hm)] <;> grind

theorem sum_range_below (h : m ≤ n) : ∑ i < n, (if i < m then f i else 0) = ∑ i < m, f i := by
  induction h with
  | refl => exact sum_range_congr fun i hi => if_pos hi
  | step h ih => rw [sum_range_succ, ih, if_neg (Nat.not_lt.mpr h), Rat.add_zero]

theorem sum_range_getD {f : α → Rat} {default : α} :
    ∑ i < l.length, f (l.getD i default) = sumOver l f := by
  rw [← sum_map (h := (l.getD · default))]
  congr 1
  exact List.ext_getElem (by simp) (by simp +contextual)

end Range

/-! ## Sums over pairs -/

/-- Each `x` of a list, with each `y` of its own list. -/
def pairs (l : List α) (own : α → List β) : List (α × β) :=
  l.flatMap fun x => (own x).map fun y => (x, y)

variable {own : α → List β}

@[simp] theorem mem_pairs {x : α} {y : β} : (x, y) ∈ pairs l own ↔ x ∈ l ∧ y ∈ own x := by
  simp [pairs]

theorem sum_pairs {f : α × β → Rat} : sumOver (pairs l own) f = ∑ x ∈ l, ∑ y ∈ own x, f (x, y) := by
  simp only [pairs, sum_flatMap, sum_map]

theorem nodup_pairs (outer : l.Nodup) (inner : ∀ x, (own x).Nodup) : (pairs l own).Nodup := by
  simp only [pairs, List.Nodup, List.pairwise_flatMap, List.pairwise_map]
  exact ⟨fun x _ => (inner x).imp (by simp), outer.imp (by grind)⟩

end Flowcheck
