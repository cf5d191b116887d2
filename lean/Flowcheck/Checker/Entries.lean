import Flowcheck.Checker.Outcome
import Flowcheck.Theory.Groups
import Flowcheck.Theory.Tolerance

/-!
# Single entries of the rule

Every entry of a feasible rule fits, so one that does not is a certificate.
-/

namespace Flowcheck

/-- The lowered amount at stage `k + 1`, from that at stage `k`. -/
def lowerNext (tolerance : Rat) (promise : Nat → Rat) (k : Nat) (low : Rat) : Rat :=
  max low (promise (k + 1) - tolerance)

/-- Test the lowered amount at each stage from 0 to `stages`. -/
def forLowered (tolerance : Rat) (promise : Nat → Rat) (stages : Nat) (test : Nat → Rat → Outcome) :
    Outcome :=
  forRunning (lowerNext tolerance promise) test 0 0 stages

theorem forLowered_accepted {tolerance : Rat} {promise : Nat → Rat} {stages k : Nat}
    {test : Nat → Rat → Outcome} (accepted : forLowered tolerance promise stages test = .accepted)
    (hk : k ≤ stages) : test k (lowered tolerance promise k) = .accepted :=
  forRunning_accepted (lowered tolerance promise) (fun _ => rfl) (start := 0) accepted (by omega)

instance {tolerance : Rat} {supply promise : Nat → Rat} {k : Nat} :
    Decidable (Fits tolerance supply promise k) :=
  inferInstanceAs (Decidable (_ ∧ _))

namespace Instance
variable (I : Instance) (tolerance : Rat)

/-- The condition on chains, for the lowered rule. -/
abbrev ChainsHold : Prop := I.market.ChainCondition fun i t => lowered tolerance (I.rule i t)

def checkEntry (g level t : Nat) : Outcome :=
  require (g < I.groups ∧ I.size g ≠ 0 ∧ t < I.types g ∧ 0 < level ∧ level ≤ I.stages)
    "there is no such entry" >>
  require (¬Fits tolerance I.supply (I.allocation g t) level)
    "the entry is not negative, below an earlier one, or above its supply"

def checkAllFit : Outcome :=
  forBelow I.groups fun g => forBelow (I.types g) fun t =>
    forLowered tolerance (I.allocation g t) I.stages fun k low =>
      require (low ≤ I.allocation g t k + tolerance) s!"the rule of group {g} falls at level {k}" >>
      require (low ≤ I.supply k) s!"group {g}, type {t} is promised more than supply {k}"

variable {I tolerance}

theorem checkEntry_sound (valid : I.market.Valid) {g level t : Nat}
    (accepted : I.checkEntry tolerance g level t = .accepted) :
    ¬I.market.Feasible I.rule tolerance := by
  simp only [checkEntry, andThen_accepted, require_accepted] at accepted
  obtain ⟨⟨hg, peopled, ht, positive, reached⟩, misfit⟩ := accepted
  obtain ⟨i, hi, rfl⟩ := exists_bidder hg peopled
  obtain ⟨k, rfl⟩ := Nat.exists_eq_add_one.mpr positive
  exact fun feasible => misfit (((Market.feasible_iff valid).mp feasible).1 i hi t ht k reached)

/-- Once every entry fits, the condition on chains is all that is left to show. -/
theorem checkAllFit_sound (valid : I.market.Valid) (accepted : I.checkAllFit tolerance = .accepted)
    (chains : I.ChainsHold tolerance) : I.market.Feasible I.rule tolerance := by
  simp only [checkAllFit, forBelow_accepted] at accepted
  refine (Market.feasible_iff valid).mpr ⟨fun i hi t ht k hk => ?_, chains⟩
  have fits := forLowered_accepted (accepted _ (groupOf_lt hi) t ht) hk
  simp only [andThen_accepted, require_accepted] at fits
  exact fits

end Instance
end Flowcheck
