import Flowcheck.Spec.Perishable

/-!
# What an instance file means

A file puts equal bidders in groups. This says which market and which interim rule it stands for,
and so completes the specification.
-/

namespace Flowcheck

/-- The prior of the first so many bidders, if each `i` has type `t` with `chance i t`, whatever
the others have. It lists every profile, so it is reasoned about but never computed. -/
def independentPrior (types : Nat → Nat) (chance : Nat → Nat → Rat) : Nat → List Draw
  | 0 => [{ profile := fun _ => 0, chance := 1 }]
  | last + 1 =>
    (independentPrior types chance last).flatMap fun others =>
      (List.range (types last)).map fun t =>
        { profile := fun i => if i = last then t else others.profile i
          chance := others.chance * chance last t }

/-- The two ways in which a file gives its prior. -/
inductive Prior where
  /-- Each bidder of group `g` has type `t` with `chance g t`, independently. -/
  | independent (chance : Nat → Nat → Rat)
  | joint (draws : List Draw)

structure Instance where
  groups : Nat
  /-- How many bidders each group has. -/
  size : Nat → Nat
  /-- How many types each group has. -/
  types : Nat → Nat
  prior : Prior
  stages : Nat
  supply : Nat → Rat
  perishable : Bool
  /-- `allocation g t k` is what a bidder of group `g` and type `t` is promised at stage `k`. -/
  allocation : Nat → Nat → Nat → Rat

namespace Instance
variable (I : Instance)

/-- The group of each bidder. Bidders are numbered group by group. -/
def roster : List Nat := (List.range I.groups).flatMap fun g => List.replicate (I.size g) g

def groupOf (i : Nat) : Nat := I.roster.getD i 0

def market : Market where
  bidders := I.roster.length
  types i := I.types (I.groupOf i)
  prior := match I.prior with
    | .joint draws => draws
    | .independent chance =>
      independentPrior (fun i => I.types (I.groupOf i)) (fun i => chance (I.groupOf i))
        I.roster.length
  stages := I.stages
  supply := I.supply

def rule : InterimRule := fun i => I.allocation (I.groupOf i)

/-- The question that flowcheck answers. -/
def Feasible (tolerance : Rat) : Prop :=
  if I.perishable then I.market.FeasiblePerishable I.rule tolerance
  else I.market.Feasible I.rule tolerance

end Instance
end Flowcheck
