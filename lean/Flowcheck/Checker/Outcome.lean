/-! # Checks, and what it means that they pass -/

namespace Flowcheck

inductive Outcome where
  | accepted
  | rejected (objection : String)
  /-- A comparison needs more digits than the checker will use. -/
  | unsettled
  deriving DecidableEq

/-- `first >> second` stops at the first objection. -/
@[inline] instance : AndThen Outcome where
  andThen first second := match first with
    | .accepted => second ()
    | other => other

@[macro_inline] def require (condition : Prop) [Decidable condition] (objection : String) :
    Outcome :=
  if condition then .accepted else .rejected objection

/-- Say where an objection applies. -/
def Outcome.at (place : String) : Outcome → Outcome
  | .rejected objection => .rejected s!"{place}, {objection}"
  | other => other

def forEach {α : Type} (list : List α) (test : α → Outcome) : Outcome :=
  match list with
  | [] => .accepted
  | x :: rest => test x >> forEach rest test

def forBelow (n : Nat) (test : Nat → Outcome) : Outcome := forEach (List.range n) test

/-- Accept if one of the tests does. -/
def forSome {α : Type} (list : List α) (test : α → Outcome) (objection : String) : Outcome :=
  let outcomes := list.map test
  if .accepted ∈ outcomes then .accepted
  else if .unsettled ∈ outcomes then .unsettled else .rejected objection

/-- Test a running value at stage `k` and at so many more, computing each from the one before. -/
def forRunning {α : Type} (next : Nat → α → α) (test : Nat → α → Outcome) (k : Nat) (value : α) :
    Nat → Outcome
  | 0 => test k value
  | more + 1 => test k value >> forRunning next test (k + 1) (next k value) more

@[simp] theorem andThen_accepted {first second : Outcome} :
    (first >> second) = .accepted ↔ first = .accepted ∧ second = .accepted := by
  cases first <;> simp [HAndThen.hAndThen, AndThen.andThen]

@[simp] theorem require_accepted {condition : Prop} [Decidable condition] {objection : String} :
    require condition objection = .accepted ↔ condition := by
  simp [require]

theorem Outcome.at_accepted {outcome : Outcome} {place : String} :
    outcome.at place = .accepted ↔ outcome = .accepted := by
  cases outcome <;> simp [Outcome.at]

@[simp] theorem forEach_accepted {α : Type} {list : List α} {test : α → Outcome} :
    forEach list test = .accepted ↔ ∀ x ∈ list, test x = .accepted := by
  induction list <;> simp [forEach, *]

@[simp] theorem forBelow_accepted {n : Nat} {test : Nat → Outcome} :
    forBelow n test = .accepted ↔ ∀ i < n, test i = .accepted := by
  simp [forBelow]

theorem forSome_accepted {α : Type} {list : List α} {test : α → Outcome} {objection : String}
    (accepted : forSome list test objection = .accepted) : ∃ x ∈ list, test x = .accepted := by
  grind [forSome]

theorem forRunning_accepted {α : Type} {next : Nat → α → α} {test : Nat → α → Outcome}
    (value : Nat → α) (step : ∀ k, next k (value k) = value (k + 1)) {start more : Nat}
    (accepted : forRunning next test start (value start) more = .accepted) {k : Nat}
    (reached : start ≤ k ∧ k ≤ start + more) : test k (value k) = .accepted := by
  induction more generalizing start with
  | zero => exact (by omega : start = k) ▸ accepted
  | succ more ih =>
    rw [forRunning, andThen_accepted, step] at accepted
    by_cases first : start = k
    · exact first ▸ accepted.1
    · exact ih accepted.2 (by omega)

end Flowcheck
