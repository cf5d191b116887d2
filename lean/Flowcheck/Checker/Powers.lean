import Flowcheck.Basic.Products
import Flowcheck.Checker.Outcome

/-!
# Comparing long powers

With a million bidders, the chance that all are absent has millions of digits. It is bounded from
both sides, ever more finely, until that settles the comparison.
-/

namespace Flowcheck

/-- Some units, lost if no bidder is there. Each group has a chance of absence, and its size. -/
structure Loss where
  units : Rat
  absences : List (Rat × Nat)

def Loss.Nonneg (loss : Loss) : Prop := 0 ≤ loss.units ∧ ∀ absence ∈ loss.absences, 0 ≤ absence.1

/-- The expected units lost, by some way of taking powers. -/
def lostBy (power : Rat → Nat → Rat) (losses : List Loss) : Rat :=
  ∑ loss ∈ losses, loss.units * (∏ absence ∈ loss.absences, power absence.1 absence.2)

def lost : List Loss → Rat := lostBy (· ^ ·)

/-- A power by squaring, rounded at each step. -/
def roundedPow (round : Rat → Rat) (base : Rat) (n : Nat) : Rat :=
  if n = 0 then 1 else
    let half := roundedPow round base (n / 2)
    round (half * half * base ^ (n % 2))

def roundDown (grid x : Rat) : Rat := (x * grid).floor / grid

def roundUp (grid x : Rat) : Rat := (x * grid).ceil / grid

/-- About how many bits the exact powers have. -/
def exactBits (losses : List Loss) : Nat :=
  (losses.map fun loss => (loss.absences.map fun (base, n) => n * base.den.log2).sum).foldl max 0

/-- Exact powers are cheaper than bounds until they are this many times as long. -/
def exactFactor : Nat := 64

/-- Whether the loss is at most the limit, if one of these numbers of bits can settle it. -/
def lostAtMostBy (losses : List Loss) (limit : Rat) : List Nat → Option Bool
  | [] => none
  | bits :: finer =>
    if exactBits losses ≤ exactFactor * bits then some (lost losses ≤ limit)
    else if lostBy (roundedPow (roundUp (2 ^ bits))) losses ≤ limit then some true
    else if limit < lostBy (roundedPow (roundDown (2 ^ bits))) losses then some false
    else lostAtMostBy losses limit finer

def precisions : List Nat := [128, 1024, 8192, 65536, 524288]

/-- Whether the loss is at most the limit. One that is possible at all is more than nothing, though
it may be too small for any bound to show that. -/
def lostAtMost (losses : List Loss) (limit : Rat) : Option Bool :=
  if limit ≤ 0 ∧ ∃ loss ∈ losses, 0 < loss.units ∧ ∀ absence ∈ loss.absences, 0 < absence.1
  then some false else lostAtMostBy losses limit precisions

/-- Require a comparison to have been settled, with this answer. -/
@[macro_inline] def requireAnswer (found : Option Bool) (expected : Bool) (objection : String) :
    Outcome :=
  match found with
  | none => .unsettled
  | some answer => require (answer = expected) objection

@[simp] theorem requireAnswer_accepted {found : Option Bool} {expected : Bool}
    {objection : String} :
    requireAnswer found expected objection = .accepted ↔ found = some expected := by
  cases found <;> simp [requireAnswer]

/-! ## The bounds are bounds -/

theorem pow_by_squaring (base : Rat) (n : Nat) :
    base ^ n = base ^ (n / 2) * base ^ (n / 2) * base ^ (n % 2) := by
  rw [← Lean.Grind.Semiring.pow_add, ← Lean.Grind.Semiring.pow_add]
  congr 1
  omega

/-- `lower` is not negative, and is at most `upper`. Products keep this. -/
def Below (lower upper : Rat) : Prop := 0 ≤ lower ∧ lower ≤ upper

theorem Below.refl {x : Rat} (nonneg : 0 ≤ x) : Below x x := ⟨nonneg, Rat.le_refl⟩

theorem Below.trans {a b c : Rat} (ab : Below a b) (bc : b ≤ c) : Below a c :=
  ⟨ab.1, Rat.le_trans ab.2 bc⟩

theorem Below.mul {a b c d : Rat} (ab : Below a b) (cd : Below c d) : Below (a * c) (b * d) :=
  ⟨Rat.mul_nonneg ab.1 cd.1, mul_le_mul ab.1 cd.1 ab.2 cd.2⟩

theorem Below.prod {α : Type} {l : List α} {f g : α → Rat} (h : ∀ x ∈ l, Below (f x) (g x)) :
    Below (prodOver l f) (prodOver l g) := by
  induction l with
  | nil => exact .refl (by decide : (0 : Rat) ≤ 1)
  | cons a l ih =>
    have ⟨head, tail⟩ := List.forall_mem_cons.mp h
    exact head.mul (ih tail)

variable {grid base x : Rat} {losses : List Loss}

theorem le_roundUp (positive : 0 < grid) : x ≤ roundUp grid x := by
  apply Rat.le_of_mul_le_mul_right _ positive
  rw [roundUp, Rat.div_mul_cancel (Rat.ne_of_gt positive)]
  exact Rat.le_ceil

theorem roundDown_below (positive : 0 < grid) (nonneg : 0 ≤ x) : Below (roundDown grid x) x := by
  constructor <;> apply Rat.le_of_mul_le_mul_right _ positive <;>
    rw [roundDown, Rat.div_mul_cancel (Rat.ne_of_gt positive)]
  · rw [Rat.zero_mul, Rat.intCast_nonneg, Rat.le_floor_iff]
    exact Rat.mul_nonneg nonneg (Rat.le_of_lt positive)
  · exact Rat.floor_le _

theorem pow_below_roundedUp (positive : 0 < grid) (nonneg : 0 ≤ base) (n : Nat) :
    Below (base ^ n) (roundedPow (roundUp grid) base n) := by
  fun_induction roundedPow with
  | case1 => exact Rat.pow_zero base ▸ .refl (Rat.pow_nonneg nonneg)
  | case2 n _ half ih =>
    rw [pow_by_squaring]
    exact ((ih.mul ih).mul (.refl (Rat.pow_nonneg nonneg))).trans (le_roundUp positive)

theorem roundedDown_below_pow (positive : 0 < grid) (nonneg : 0 ≤ base) (n : Nat) :
    Below (roundedPow (roundDown grid) base n) (base ^ n) := by
  fun_induction roundedPow with
  | case1 => exact Rat.pow_zero base ▸ .refl (Rat.pow_nonneg nonneg)
  | case2 n _ half ih =>
    have squared := (ih.mul ih).mul (.refl (Rat.pow_nonneg (n := n % 2) nonneg))
    rw [← pow_by_squaring] at squared
    exact (roundDown_below positive squared.1).trans squared.2

theorem lostBy_le (nonneg : ∀ loss ∈ losses, loss.Nonneg) {lower upper : Rat → Nat → Rat}
    (below : ∀ base, 0 ≤ base → ∀ n, Below (lower base n) (upper base n)) :
    lostBy lower losses ≤ lostBy upper losses :=
  sum_le_sum fun loss listed => ((Below.refl (nonneg loss listed).1).mul
    (.prod fun absence h => below _ ((nonneg loss listed).2 absence h) _)).2

theorem lost_pos (nonneg : ∀ loss ∈ losses, loss.Nonneg)
    (possible : ∃ loss ∈ losses, 0 < loss.units ∧ ∀ absence ∈ loss.absences, 0 < absence.1) :
    0 < lost losses := by
  obtain ⟨loss, listed, units, absences⟩ := possible
  rw [lost, lostBy]
  refine Std.lt_of_lt_of_le ?_ (term_le_sum (fun other listed => ?_) listed)
  · exact Rat.mul_pos units (prod_pos fun absence h => Rat.pow_pos (absences absence h))
  · have ⟨units, absences⟩ := nonneg other listed
    exact Rat.mul_nonneg units (prod_nonneg fun absence h => Rat.pow_nonneg (absences absence h))

/-- Whenever the comparison is settled, it is settled rightly. -/
theorem lostAtMost_sound (nonneg : ∀ loss ∈ losses, loss.Nonneg) {limit : Rat} {answer : Bool}
    (settled : lostAtMost losses limit = some answer) : answer ↔ lost losses ≤ limit := by
  unfold lostAtMost at settled
  split at settled
  next h =>
    cases settled
    simpa [Rat.not_le] using Std.lt_of_le_of_lt h.1 (lost_pos nonneg h.2)
  next h =>
    clear h
    generalize precisions = ladder at settled
    induction ladder with
    | nil => contradiction
    | cons bits finer ih =>
      have grid : (0 : Rat) < 2 ^ bits := Rat.pow_pos (by decide)
      have upper : lost losses ≤ _ := lostBy_le nonneg fun _ => pow_below_roundedUp grid
      have lower : _ ≤ lost losses := lostBy_le nonneg fun _ => roundedDown_below_pow grid
      rw [lostAtMostBy] at settled
      split at settled
      · cases settled; exact decide_eq_true_iff
      split at settled
      next within => cases settled; simpa using Rat.le_trans upper within
      split at settled
      next beyond => cases settled; simpa [Rat.not_le] using Std.lt_of_lt_of_le beyond lower
      exact ih settled

end Flowcheck
