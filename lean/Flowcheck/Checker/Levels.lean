import Flowcheck.Checker.Entries
import Flowcheck.Checker.Powers

/-!
# A violated chain

`levels g t` is the stage at which the bidders of group `g` and type `t` leave.
-/

namespace Flowcheck.Instance
variable (I : Instance) (tolerance : Rat) (levels : Levels)

def notViolated : String := "the chain is promised no more than can exist"

/-- The levels, with none past the last stage. -/
def clamp : Levels := fun g t => min (levels g t) I.stages

/-- Under a joint prior, the two sides are computed as they are defined. -/
def checkJointLevels : Outcome :=
  let M := I.market
  let chain := fun i => I.clamp levels (I.groupOf i)
  require (M.available chain < M.promised (fun i t => lowered tolerance (I.rule i t)) chain)
    notViolated

/-- A batch is lost when every bidder has left before it. -/
def losses (chance : Nat → Nat → Rat) : List Loss :=
  (List.range I.stages).map fun k =>
    { units := gain I.supply k
      absences := (List.range I.groups).map fun g =>
        (outside (I.types g) (chance g) (k < levels g ·), I.size g) }

def promisedToGroups (chance : Nat → Nat → Rat) : Rat :=
  ∑ g < I.groups, I.size g *
    (∑ t < I.types g, chance g t * lowered tolerance (I.allocation g t) (levels g t))

/-- For independent bidders, what is promised and what is lost must together exceed the supply. -/
def checkIndependentLevels (chance : Nat → Nat → Rat) : Outcome :=
  let chain := I.clamp levels
  requireAnswer
    (lostAtMost (I.losses chain chance)
      (I.supply I.stages - I.promisedToGroups tolerance chain chance))
    false notViolated

variable {I tolerance levels} {chance : Nat → Nat → Rat}

theorem clamp_isChain : I.market.IsChain fun i => I.clamp levels (I.groupOf i) :=
  fun _ _ => Nat.min_le_right ..

theorem checkJointLevels_sound (accepted : I.checkJointLevels tolerance levels = .accepted) :
    ¬I.ChainsHold tolerance :=
  fun chains => Rat.not_le.mpr (require_accepted.mp accepted) (chains _ clamp_isChain)

theorem Independent.promised_eq (independent : I.Independent chance) :
    I.market.promised (fun i t => lowered tolerance (I.rule i t)) (fun i => levels (I.groupOf i)) =
      I.promisedToGroups tolerance levels chance := by
  rw [independent.market.promised_eq, promisedToGroups, ← sum_bidders]
  rfl

theorem Independent.available_eq (independent : I.Independent chance) (valid : I.market.Valid)
    (chain : I.market.IsChain fun i => levels (I.groupOf i)) :
    I.market.available (fun i => levels (I.groupOf i)) =
      I.supply I.stages - lost (I.losses levels chance) := by
  rw [Market.available_eq_sum_batches valid.supply_rising.1 chain, lost, lostBy, losses, sum_map,
    ← sum_gain (amount := I.supply) valid.supply_rising.1, ← sum_sub]
  refine sum_congr fun k _ => ?_
  rw [independent.market.presence_eq valid, prod_map, ← prod_bidders, Rat.sub_eq_add_neg,
    Rat.mul_add, Rat.mul_one, Rat.mul_neg, ← Rat.sub_eq_add_neg]
  rfl

theorem Independent.losses_nonneg (independent : I.Independent chance) (valid : I.market.Valid) :
    ∀ loss ∈ I.losses levels chance, loss.Nonneg := by
  simp only [losses, Loss.Nonneg, List.forall_mem_map, List.mem_range]
  exact fun k hk => ⟨valid.supply_rising.gain_nonneg hk,
    fun g hg => (independent.distribution g hg).outside_nonneg _⟩

theorem checkIndependentLevels_sound (independent : I.Independent chance) (valid : I.market.Valid)
    (accepted : I.checkIndependentLevels tolerance levels chance = .accepted) :
    ¬I.ChainsHold tolerance := by
  intro chains
  have holds := chains _ (clamp_isChain (levels := levels))
  rw [independent.promised_eq, independent.available_eq valid clamp_isChain] at holds
  have violated :=
    lostAtMost_sound (independent.losses_nonneg valid) (requireAnswer_accepted.mp accepted)
  clear accepted chains
  grind only

end Flowcheck.Instance
