/-!
# What it means for an interim rule to be feasible

Every theorem here is about `Market.Feasible`, at the end of this file, which needs no other file.
Numbers are exact rationals. Bidders and types count from 0.
-/

namespace Flowcheck

/-- A finite sum, written `∑ x ∈ list, term x`, or `∑ i < n, term i` for `i` from 0 to `n - 1`. -/
def sumOver {α : Type} (list : List α) (term : α → Rat) : Rat := (list.map term).sum

notation:67 "∑ " x:max " ∈ " list ", " term:67 => sumOver list fun x => term
notation:67 "∑ " i:max " < " n ", " term:67 => sumOver (List.range n) fun i => term

/-- A profile `p` gives each bidder `i` her type `p i`. -/
abbrev Profile := Nat → Nat

/-- One profile, and how likely it is. -/
structure Draw where
  profile : Profile
  chance : Rat

/-- Bidders, a prior over their types, and a supply that arrives in stages. -/
structure Market where
  bidders : Nat
  /-- How many types each bidder has. -/
  types : Nat → Nat
  /-- Any finite prior: the bidders may be unequal, and correlated. -/
  prior : List Draw
  stages : Nat
  /-- The units that have arrived by each stage. Stage 0 is before the sale. -/
  supply : Nat → Rat

/-- `rule i t k` is the units that bidder `i` of type `t` expects to hold, in all, at stage `k`. -/
abbrev InterimRule := Nat → Nat → Nat → Rat

/-- `x p i k` is the units that bidder `i` holds, in all, at stage `k` when the bids are `p`. -/
abbrev ExPostRule := Profile → Nat → Nat → Rat

namespace Market
variable (M : Market)

/-- An amount starts at nothing, and never falls from one stage to the next. -/
def Rising (amount : Nat → Rat) : Prop :=
  amount 0 = 0 ∧ ∀ k < M.stages, amount k ≤ amount (k + 1)

/-- The prior is a probability distribution over the bidders' types, and the supply only grows. -/
structure Valid : Prop where
  chance_nonneg : ∀ draw ∈ M.prior, 0 ≤ draw.chance
  chance_total : ∑ draw ∈ M.prior, draw.chance = 1
  type_lt : ∀ draw ∈ M.prior, ∀ i < M.bidders, draw.profile i < M.types i
  supply_rising : M.Rising M.supply

/-- Whatever the bids, the rule never takes a unit back, and keeps to the supply. -/
structure SupplyMonotone (x : ExPostRule) : Prop where
  rising : ∀ p, ∀ i < M.bidders, M.Rising (x p i)
  within_supply : ∀ p, ∀ k ≤ M.stages, ∑ i < M.bidders, x p i k ≤ M.supply k

/-- The expectation of a quantity that depends on the profile. -/
def mean (quantity : Profile → Rat) : Rat := ∑ draw ∈ M.prior, draw.chance * quantity draw.profile

/-- The probability that bidder `i` has type `t`. -/
def mass (i t : Nat) : Rat := M.mean fun p => if p i = t then 1 else 0

/-- What bidder `i` expects to hold at stage `k`, given that her type is `t`. -/
def interim (x : ExPostRule) (i t k : Nat) : Rat :=
  M.mean (fun p => if p i = t then x p i k else 0) / M.mass i t

/-- At every stage from the first, what is held is within the tolerance of what was promised. -/
def Near (tolerance : Rat) (held promised : Nat → Rat) : Prop :=
  ∀ k < M.stages,
    promised (k + 1) - tolerance ≤ held (k + 1) ∧ held (k + 1) ≤ promised (k + 1) + tolerance

/-- The ex-post rule gives each type what the interim rule promises, within the tolerance.

A type of probability zero has no conditional expectation. Serving her first costs the others
nothing, so she may be promised whatever a bidder with no rivals could hold. -/
def Delivers (x : ExPostRule) (rule : InterimRule) (tolerance : Rat) : Prop :=
  ∀ i < M.bidders, ∀ t < M.types i,
    if M.mass i t ≠ 0 then M.Near tolerance (M.interim x i t) (rule i t)
    else ∃ held, M.Rising held ∧ (∀ k ≤ M.stages, held k ≤ M.supply k) ∧
      M.Near tolerance held (rule i t)

/-- Some supply-monotone ex-post rule delivers the interim rule within the tolerance. -/
def Feasible (rule : InterimRule) (tolerance : Rat) : Prop :=
  ∃ x, M.SupplyMonotone x ∧ M.Delivers x rule tolerance

end Market
end Flowcheck
