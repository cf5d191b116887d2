import Flowcheck.Checker.Perishable
import Flowcheck.Theory.Widening

/-!
# The checker, and its soundness

`flowcheck-verify` exits with status 0 only when `verify` accepts, and `verify_sound` assumes nothing
else.
-/

namespace Flowcheck

inductive Verdict where
  | feasible
  | infeasible

structure Certificate where
  verdict : Verdict
  tolerance : Rat
  evidence : Evidence

def check (I : Instance) (certificate : Certificate) : Outcome :=
  I.checkMarket >>
  match certificate.verdict, I.perishable with
  | .feasible, false => I.checkFeasible certificate.tolerance certificate.evidence
  | .infeasible, false => I.checkInfeasible certificate.tolerance certificate.evidence
  | .feasible, true => I.checkEveryBatch certificate.tolerance certificate.evidence
  | .infeasible, true => I.checkSomeBatch certificate.tolerance certificate.evidence

open Instance in
/-- **Soundness.** If the checker accepts, the market is a real one, and the verdict is true of it:
an auction delivers the rule within the tolerance if the verdict is `feasible`, and none does if it
is `infeasible`. -/
theorem check_sound {I : Instance} {certificate : Certificate}
    (accepted : check I certificate = .accepted) :
    I.market.Valid ∧ (I.Feasible certificate.tolerance ↔ certificate.verdict = .feasible) := by
  have ⟨market, evidence⟩ := andThen_accepted.mp accepted
  have valid := checkMarket_sound market
  refine ⟨valid, ?_⟩
  split at evidence <;> rename_i verdict goods <;> rw [Feasible, verdict, goods]
  · simpa using checkFeasible_sound market evidence
  · simpa using checkInfeasible_sound market evidence
  · simpa using checkEveryBatch_sound valid evidence
  · simpa using checkSomeBatch_sound valid evidence

/-- What the program runs. A certificate names its own tolerance, and at a large one any rule is
feasible, so that verdict is accepted only up to the tolerance that the user allows. -/
def verify (I : Instance) (certificate : Certificate) (maxTolerance : Rat) : Outcome :=
  check I certificate >>
  match certificate.verdict with
  | .feasible => require (certificate.tolerance ≤ maxTolerance) <|
    "it shows only that a rule within its own tolerance is feasible, and this rule may not be; " ++
      s!"to accept that, give --max-tolerance {certificate.tolerance}"
  | .infeasible => require (0 ≤ certificate.tolerance) "its tolerance is negative"

/-- **What acceptance means,** whatever tolerance the certificate names. If it says `feasible`, an
auction delivers the rule within the tolerance that the user allows, which is 0 by default. If it
says `infeasible`, no auction delivers the rule as it stands. -/
theorem verify_sound {I : Instance} {certificate : Certificate} {maxTolerance : Rat}
    (accepted : verify I certificate maxTolerance = .accepted) :
    I.market.Valid ∧ match certificate.verdict with
      | .feasible => I.Feasible maxTolerance
      | .infeasible => ¬I.Feasible 0 := by
  have ⟨checked, allowed⟩ := andThen_accepted.mp accepted
  have ⟨valid, sound⟩ := check_sound checked
  refine ⟨valid, ?_⟩
  cases verdict : certificate.verdict <;> simp only [verdict, require_accepted] at allowed sound ⊢
  · exact (sound.mpr trivial).mono allowed
  · exact fun feasible => nomatch sound.mp (feasible.mono allowed)

end Flowcheck
