import Flowcheck.Spec.Instance

/-! # A rule that is feasible within some tolerance is feasible within any larger one -/

namespace Flowcheck

namespace Market
variable {M : Market} {rule : InterimRule} {small large : Rat} {held promised : Nat → Rat}

theorem Near.mono (near : M.Near small held promised) (wider : small ≤ large) :
    M.Near large held promised := fun k hk => by
  have := near k hk
  grind

theorem Feasible.mono (feasible : M.Feasible rule small) (wider : small ≤ large) :
    M.Feasible rule large := by
  have ⟨x, monotone, delivers⟩ := feasible
  refine ⟨x, monotone, fun i hi t ht => ?_⟩
  have near := delivers i hi t ht
  split at near <;> rename_i occurs
  · rw [if_pos occurs]
    exact near.mono wider
  · rw [if_neg occurs]
    have ⟨held, rising, within, near⟩ := near
    exact ⟨held, rising, within, near.mono wider⟩

theorem FeasiblePerishable.mono (feasible : M.FeasiblePerishable rule small)
    (wider : small ≤ large) : M.FeasiblePerishable rule large := by
  have ⟨x, monotone, batches⟩ := feasible
  refine ⟨x, monotone, fun k hk => ⟨(batches k hk).1, fun i hi t ht => ?_⟩⟩
  have near := (batches k hk).2 i hi t ht
  dsimp only at near ⊢
  split at near <;> rename_i occurs
  · rw [if_pos occurs]
    grind
  · rw [if_neg occurs]
    have ⟨got, bounds⟩ := near
    exact ⟨got, by grind⟩

end Market

theorem Instance.Feasible.mono {I : Instance} {small large : Rat} (feasible : I.Feasible small)
    (wider : small ≤ large) : I.Feasible large := by
  unfold Instance.Feasible at feasible ⊢
  split at feasible <;> rename_i goods
  · rw [if_pos goods]
    exact feasible.mono wider
  · rw [if_neg goods]
    exact feasible.mono wider

end Flowcheck
