import Flowcheck.Basic.Sums

/-!
# Totals above a threshold

Border's test asks many times for the total of the amounts whose keys pass a threshold. A search
tree answers in logarithmic time, and is simpler to prove right than a sweep of sorted lists.
-/

namespace Flowcheck

inductive Tally where
  /-- Keys and their amounts, to be gone through one by one. -/
  | plain (items : List (Rat × Rat))
  /-- `fromPivot` is the total for the pivot and all greater keys. -/
  | split (pivot fromPivot : Rat) (lesser greater : Tally)

namespace Tally

/-- The total of the amounts whose keys are above the threshold. -/
def above (threshold : Rat) : Tally → Rat
  | plain items => ∑ item ∈ items, if threshold < item.1 then item.2 else 0
  | split pivot fromPivot lesser greater =>
    if threshold < pivot then fromPivot + lesser.above threshold else greater.above threshold

def build (items : List (Rat × Rat)) : (depth : Nat) → Tally
  | 0 => plain items
  | depth + 1 =>
    match items[items.length / 2]? with
    | none => plain items
    | some (pivot, _) =>
      split pivot (∑ item ∈ items.filter (pivot ≤ ·.1), item.2)
        (build (items.filter (·.1 < pivot)) depth) (build (items.filter (pivot < ·.1)) depth)

/-- Any depth gives the right totals. This one is ample for pivots from the middle of a list. -/
def maxDepth : Nat := 64

def of {α : Type} (list : List α) (key amount : α → Rat) : Tally :=
  build (list.map fun x => (key x, amount x)) maxDepth

theorem above_build (threshold : Rat) (items : List (Rat × Rat)) (depth : Nat) :
    (build items depth).above threshold =
      ∑ item ∈ items, if threshold < item.1 then item.2 else 0 := by
  induction depth generalizing items with
  | zero => rfl
  | succ depth ih =>
    rw [build]
    split
    · rfl
    · simp only [above, ih, sum_filter, ← sum_add, decide_eq_true_eq]
      clear ih
      split <;> exact sum_congr fun item _ => by grind only

theorem above_of {α : Type} (list : List α) (key amount : α → Rat) (threshold : Rat) :
    (of list key amount).above threshold =
      ∑ x ∈ list, if threshold < key x then amount x else 0 := by
  rw [of, above_build, sum_map]

end Tally
end Flowcheck
