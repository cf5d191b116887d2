import Flowcheck.Checker.Perishable

/-!
# The checker, and its soundness

`flowcheck-verify` exits with status 0 only when `check` accepts, and `check_sound` assumes nothing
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

end Flowcheck
