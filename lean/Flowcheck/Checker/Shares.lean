import Flowcheck.Checker.Entries
import Flowcheck.Checker.Powers
import Flowcheck.Checker.Tally
import Flowcheck.Theory.Prefixes

/-!
# Shares of each batch

`shares g t k` is the chance that a bidder of group `g` and type `t` wins a unit of batch `k`.
-/

namespace Flowcheck

/-- One group's types for one batch, ready to be cut at any threshold of the virtual share. -/
structure Ranking where
  size : Nat
  virtualShares : List Rat
  chances : Tally
  sales : Tally

def Ranking.of (size types : Nat) (chance share : Nat → Rat) : Ranking :=
  let byShare := Tally.of (List.range types) share chance
  let ranked := (List.range types).map fun t => (share t * (1 - byShare.above (share t)), t)
  { size
    virtualShares := ranked.map (·.1)
    chances := .of ranked (·.1) fun (_, t) => chance t
    sales := .of ranked (·.1) fun (_, t) => chance t * share t }

/-- Border's test of the types above the threshold: the unit is lost no more often than unsold. -/
def prefixPasses (rankings : List Ranking) (threshold : Rat) : Option Bool :=
  lostAtMost
    [{ units := 1
       absences := rankings.map fun group => (1 - group.chances.above threshold, group.size) }]
    (1 - ∑ group ∈ rankings, group.size * group.sales.above threshold)

section Ranking
variable {size types : Nat} {chance share : Nat → Rat} (distribution : IsDistribution types chance)
include distribution

theorem virtualShare_eq (t : Nat) :
    share t * (1 - (Tally.of (List.range types) share chance).above (share t)) =
      virtualShare types chance share t := by
  simp only [virtualShare, distribution.outside_eq, Tally.above_of, decide_eq_true_eq]

theorem Ranking.virtualShares_of : (Ranking.of size types chance share).virtualShares =
    (List.range types).map (virtualShare types chance share) := by
  simp only [Ranking.of, virtualShare_eq distribution, List.map_map, Function.comp_def]

theorem Ranking.chances_of (threshold : Rat) :
    1 - (Ranking.of size types chance share).chances.above threshold =
      outside types chance (threshold < virtualShare types chance share ·) := by
  simp only [Ranking.of, virtualShare_eq distribution]
  simp only [Tally.above_of, sum_map, distribution.outside_eq, decide_eq_true_eq]

theorem Ranking.sales_of (threshold : Rat) :
    (Ranking.of size types chance share).sales.above threshold =
      sold types chance share (threshold < virtualShare types chance share ·) := by
  simp only [Ranking.of, virtualShare_eq distribution]
  simp only [Tally.above_of, sum_map, sold, decide_eq_true_eq]

end Ranking

/-- Any threshold cuts a list where zero does, or where one of its members does. -/
theorem exists_same_cut (keys : List Rat) {threshold : Rat} (nonneg : 0 ≤ threshold) :
    ∃ cut ∈ 0 :: keys, cut ≤ threshold ∧ ∀ key ∈ keys, key ≤ threshold → key ≤ cut := by
  induction keys with
  | nil => exact ⟨0, by simp [nonneg]⟩
  | cons key keys ih =>
    obtain ⟨cut, _⟩ := ih
    exact ⟨if cut ≤ key ∧ key ≤ threshold then key else cut, by grind⟩

namespace Instance
variable (I : Instance) (tolerance : Rat) (chance : Nat → Nat → Rat)

def rankings (share : Nat → Nat → Rat) : List Ranking :=
  (List.range I.groups).map fun g => .of (I.size g) (I.types g) (chance g) (share g)

/-- Border's test of one batch. -/
def checkBorder (share : Nat → Nat → Rat) (level : Nat) : Outcome :=
  let rankings := I.rankings chance share
  forEach (0 :: rankings.flatMap (·.virtualShares)) fun threshold =>
    requireAnswer (prefixPasses rankings threshold) true
      s!"the shares at level {level} fail Border's test"

/-- The running totals of a type's shares cover her lowered rule. -/
def checkWon (share : Nat → Rat) (g t : Nat) : Outcome :=
  forRunning
    (fun k (low, won) =>
      (lowerNext tolerance (I.allocation g t) k low, won + gain I.supply k * share k))
    (fun k (low, won) => require (low ≤ won) s!"group {g}, type {t} wins too little by level {k}")
    0 ((0, 0) : Rat × Rat) I.stages

def checkShares (shares : Nat → Nat → Nat → Rat) : Outcome :=
  (forBelow I.stages fun k =>
    (forBelow I.groups fun g => forBelow (I.types g) fun t =>
      require (0 ≤ shares g t k ∧ shares g t k ≤ 1)
        s!"a share at level {k + 1} is outside [0, 1]") >>
    I.checkBorder chance (shares · · k) (k + 1)) >>
  forBelow I.groups fun g => forBelow (I.types g) fun t => I.checkWon tolerance (shares g t) g t

variable {I tolerance chance} {share : Nat → Nat → Rat}

theorem prefixPasses_sound (independent : I.Independent chance) {threshold : Rat}
    (passes : prefixPasses (I.rankings chance share) threshold = some true) :
    I.market.soldOrAbsent (fun i => chance (I.groupOf i)) (fun i => share (I.groupOf i))
      (I.market.prefixAbove (fun i => chance (I.groupOf i)) (fun i => share (I.groupOf i))
        threshold) ≤ 1 := by
  have holds := (lostAtMost_sound (by
    simp only [List.forall_mem_singleton, Loss.Nonneg, rankings, List.forall_mem_map,
      List.mem_range]
    refine ⟨by decide, fun g hg => ?_⟩
    rw [Ranking.chances_of (independent.distribution g hg)]
    exact (independent.distribution g hg).outside_nonneg _) passes).mp rfl
  simp only [lost, lostBy, rankings, sum_cons, sum_nil, sum_map, prod_map, Rat.one_mul,
    Rat.add_zero, Rat.le_sub_iff] at holds
  rw [prod_range_congr fun g hg => by rw [Ranking.chances_of (independent.distribution g hg)],
    sum_range_congr fun g hg => by rw [Ranking.sales_of (independent.distribution g hg)]] at holds
  simp only [Ranking.of] at holds
  rw [← sum_bidders, ← prod_bidders, Rat.add_comm] at holds
  exact holds

theorem checkBorder_sound (independent : I.Independent chance) (valid : I.market.Valid)
    {level : Nat} (accepted : I.checkBorder chance share level = .accepted) :
    I.market.BorderCondition fun i => share (I.groupOf i) := by
  simp only [checkBorder, forEach_accepted, requireAnswer_accepted] at accepted
  refine independent.market.borderCondition_of_prefixes valid fun threshold nonneg => ?_
  obtain ⟨cut, tested, below, same⟩ :=
    exists_same_cut ((I.rankings chance share).flatMap (·.virtualShares)) nonneg
  rw [Market.soldOrAbsent_congr fun i hi t ht => .inr ?_]
  · exact prefixPasses_sound independent (accepted cut tested)
  · have hg := groupOf_lt hi
    have := same
      (virtualShare (I.types (I.groupOf i)) (chance (I.groupOf i)) (share (I.groupOf i)) t)
      (List.mem_flatMap.mpr ⟨_, List.mem_map_of_mem (List.mem_range.mpr hg), by
        rw [Ranking.virtualShares_of (independent.distribution _ hg)]
        exact List.mem_map_of_mem (List.mem_range.mpr ht)⟩)
    refine decide_eq_decide.mpr ?_
    simp only [market]
    clear same accepted tested
    grind only

theorem checkWon_sound {share : Nat → Rat} {g t k : Nat}
    (accepted : I.checkWon tolerance share g t = .accepted) (hk : k ≤ I.stages) :
    lowered tolerance (I.allocation g t) k ≤ won I.supply share k :=
  require_accepted.mp <| forRunning_accepted
    (fun k => (lowered tolerance (I.allocation g t) k, won I.supply share k))
    (fun k => by simp only [won, sum_range_succ]; rfl) (start := 0) (k := k) accepted (by omega)

theorem checkShares_sound (independent : I.Independent chance) (valid : I.market.Valid)
    {shares : Nat → Nat → Nat → Rat}
    (accepted : I.checkShares tolerance chance shares = .accepted) : I.ChainsHold tolerance := by
  simp only [checkShares, andThen_accepted, forBelow_accepted] at accepted
  exact Market.chainCondition_of_shares valid (fun i => shares (I.groupOf i))
    (fun k hk => checkBorder_sound (share := (shares · · k)) independent valid (accepted.1 k hk).2)
    (fun i hi t ht k hk => checkWon_sound (accepted.2 _ (groupOf_lt hi) t ht) hk)

end Instance
end Flowcheck
