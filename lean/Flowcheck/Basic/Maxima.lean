import Flowcheck.Basic.Products

/-!
# Maxima over sets

Two proofs take a set with the largest excess. There is one, as excesses take finitely many values.
-/

namespace Flowcheck
variable {X α : Type}

def FinitelyValued (f : X → Rat) : Prop := ∃ values : List Rat, ∀ x, f x ∈ values

namespace FinitelyValued
variable {f g : X → Rat}

theorem const (c : Rat) : FinitelyValued fun _ : X => c := ⟨[c], by simp⟩

theorem ite (test : X → Bool) (a b : Rat) : FinitelyValued fun x => if test x then a else b :=
  ⟨[a, b], by grind⟩

theorem combine (op : Rat → Rat → Rat) (hf : FinitelyValued f) (hg : FinitelyValued g) :
    FinitelyValued fun x => op (f x) (g x) := by
  obtain ⟨left, hl⟩ := hf
  obtain ⟨right, hr⟩ := hg
  exact ⟨left.flatMap fun a => right.map (op a),
    fun x => List.mem_flatMap.mpr ⟨_, hl x, List.mem_map_of_mem (hr x)⟩⟩

theorem sum {l : List α} {term : X → α → Rat} (h : ∀ a, FinitelyValued (term · a)) :
    FinitelyValued fun x => sumOver l (term x) := by
  induction l with
  | nil => exact const 0
  | cons a l ih => exact combine (· + ·) (h a) ih

theorem prod {l : List α} {factor : X → α → Rat} (h : ∀ a, FinitelyValued (factor · a)) :
    FinitelyValued fun x => prodOver l (factor x) := by
  induction l with
  | nil => exact const 1
  | cons a l ih => exact combine (· * ·) (h a) ih

/-- Among the points that are allowed, if there are any, one has the largest value. -/
theorem exists_max (finite : FinitelyValued f) (Allowed : X → Prop) {start : X}
    (allowed : Allowed start) : ∃ best, Allowed best ∧ ∀ x, Allowed x → f x ≤ f best := by
  obtain ⟨values, complete⟩ := finite
  suffices ∃ best, Allowed best ∧ ∀ x, Allowed x → f x ∈ values → f x ≤ f best by
    simpa only [complete, forall_const] using this
  clear complete
  induction values with
  | nil => exact ⟨start, allowed, by simp⟩
  | cons value values ih =>
    obtain ⟨best, _, _⟩ := ih
    by_cases h : ∃ x, Allowed x ∧ f x = value ∧ f best ≤ value
    · obtain ⟨better, _⟩ := h
      exact ⟨better, by grind⟩
    · exact ⟨best, by grind⟩

end FinitelyValued
end Flowcheck
