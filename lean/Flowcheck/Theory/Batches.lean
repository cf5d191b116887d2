import Flowcheck.Theory.Chains

/-!
# Perishable batches stand alone

With perishable units, a rule is feasible exactly when each batch's gains are feasible in a market
that has that batch and no other.
-/

namespace Flowcheck

/-- What an amount gains at stage `k`, as the one stage of a sale of its own. -/
def alone (k : Nat) (amount : Nat → Rat) (stage : Nat) : Rat :=
  if stage = 0 then 0 else gain amount k

namespace Market

def batch (M : Market) (k : Nat) : Market := { M with stages := 1, supply := alone k M.supply }

variable {M : Market} {rule : InterimRule} {x y : ExPostRule} {tolerance : Rat} {k : Nat}

theorem batch_mass {i t : Nat} : (M.batch k).mass i t = M.mass i t := rfl

theorem batch_rising {amount : Nat → Rat} :
    (M.batch k).Rising amount ↔ amount 0 = 0 ∧ 0 ≤ amount 1 := by
  simp +contextual [Rising, batch]

theorem batch_within {amount : Nat → Rat} (start : amount 0 = 0) :
    (∀ stage ≤ (M.batch k).stages, amount stage ≤ (M.batch k).supply stage) ↔
      amount 1 ≤ gain M.supply k := by
  simp [batch, alone, Nat.le_one_iff_eq_zero_or_eq_one, start]

theorem batch_interim {i t : Nat} (same : ∀ p, y p i 1 = gain (x p i) k) :
    (M.batch k).interim y i t 1 = gain (M.interim x i t) k := by
  have : (M.batch k).mean (fun p => if p i = t then y p i 1 else 0) =
      M.mean (fun p => if p i = t then x p i (k + 1) else 0) -
        M.mean fun p => if p i = t then x p i k else 0 := by
    simp only [mean, ← sum_sub, same, gain]
    exact sum_congr fun draw _ => by split <;> grind only
  rw [interim, this, batch_mass, gain, interim, interim]
  grind only

/-- If `y` gives in its one stage what `x` adds at stage `k`, then both deliver or neither does. -/
theorem batch_delivers (same : ∀ p i, y p i 1 = gain (x p i) k) :
    (M.batch k).Delivers y (fun i t => alone k (rule i t)) tolerance ↔
      M.DeliversGain x rule tolerance k := by
  refine forall₂_congr fun i _ => forall₂_congr fun t _ => ?_
  have near held : (M.batch k).Near tolerance held (alone k (rule i t)) ↔
      gain (rule i t) k - tolerance ≤ held 1 ∧ held 1 ≤ gain (rule i t) k + tolerance := by
    simp [Near, batch, alone]
  simp only [near, batch_rising, batch_interim (same · i), batch_mass]
  split
  · exact Iff.rfl
  constructor
  · rintro ⟨held, ⟨start, nonneg⟩, within, near⟩
    exact ⟨held 1, nonneg, (batch_within start).mp within, near⟩
  · rintro ⟨got, nonneg, within, near⟩
    exact ⟨fun stage => if stage = 0 then 0 else got, ⟨rfl, nonneg⟩,
      (batch_within rfl).mpr within, near⟩

theorem feasiblePerishable_iff (start : M.supply 0 = 0) : M.FeasiblePerishable rule tolerance ↔
    ∀ k < M.stages, (M.batch k).Feasible (fun i t => alone k (rule i t)) tolerance := by
  constructor
  · rintro ⟨x, auction, batches⟩ k hk
    exact ⟨fun p i => alone k (x p i),
      ⟨fun p i hi => batch_rising.mpr ⟨rfl, (auction.rising p i hi).gain_nonneg hk⟩,
        fun p => (batch_within (amount := fun stage => ∑ i < M.bidders, alone k (x p i) stage)
          sum_zero).mpr ((batches k hk).1 p)⟩,
      (batch_delivers (x := x) fun _ _ => if_neg Nat.one_ne_zero).mpr (batches k hk).2⟩
  · intro feasible
    -- Run each batch's own auction in turn.
    have each k : ∃ y, k < M.stages → (M.batch k).SupplyMonotone y ∧
        (M.batch k).Delivers y (fun i t => alone k (rule i t)) tolerance :=
      if hk : k < M.stages then (feasible k hk).imp fun _ own _ => own
      else ⟨fun _ _ _ => 0, (absurd · hk)⟩
    obtain ⟨y, own⟩ := Classical.skolem.mp each
    let x : ExPostRule := fun p i stage => ∑ k < stage, y k p i 1
    have same k p i : y k p i 1 = gain (x p i) k := by
      simp only [gain, x, sum_range_succ]
      rw [Rat.add_comm, Rat.add_sub_cancel]
    have within k (hk : k < M.stages) p : ∑ i < M.bidders, y k p i 1 ≤ gain M.supply k :=
      (own k hk).1.within_supply p 1 (Nat.le_refl 1)
    refine ⟨x, ⟨fun p i hi => ⟨rfl, fun k hk => ?_⟩, fun p stage reached => ?_⟩, fun k hk =>
      ⟨by simpa only [same] using within k hk, (batch_delivers (x := x) (same k)).mp (own k hk).2⟩⟩
    · rw [Rat.le_iff_sub_nonneg, ← gain, ← same]
      exact (batch_rising.mp ((own k hk).1.rising p i hi)).2
    · rw [sum_comm, ← sum_gain start]
      exact sum_range_le fun k hk => within k (Nat.lt_of_lt_of_le hk reached) p

end Market
end Flowcheck
