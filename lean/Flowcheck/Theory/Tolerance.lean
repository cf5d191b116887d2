import Flowcheck.Theory.Necessity
import Flowcheck.Theory.Sufficiency

/-!
# Feasibility within a tolerance

Of all the rules that never fall and are at least the promise less the tolerance, one is the least.
The promise is feasible within the tolerance exactly when that *lowered* rule will do.
-/

namespace Flowcheck

/-- The least amount that starts at zero, never falls, and is at least `promise - tolerance`. -/
def lowered (tolerance : Rat) (promise : Nat → Rat) : Nat → Rat
  | 0 => 0
  | k + 1 => max (lowered tolerance promise k) (promise (k + 1) - tolerance)

/-- At stage `k`, the lowered amount is within the tolerance of the promise, and the supply. -/
def Fits (tolerance : Rat) (supply promise : Nat → Rat) (k : Nat) : Prop :=
  lowered tolerance promise k ≤ promise k + tolerance ∧ lowered tolerance promise k ≤ supply k

namespace Market
variable {M : Market} {rule : InterimRule} {x : ExPostRule} {tolerance : Rat}
  {held promise : Nat → Rat} {i t k : Nat}

theorem lowered_rising : M.Rising (lowered tolerance promise) :=
  ⟨rfl, fun k _ => by rw [lowered]; grind⟩

theorem Rising.lowered_le (rising : M.Rising held)
    (enough : ∀ k < M.stages, promise (k + 1) - tolerance ≤ held (k + 1)) (hk : k ≤ M.stages) :
    lowered tolerance promise k ≤ held k := by
  induction k with
  | zero => exact rising.nonneg hk
  | succ k ih =>
    have := ih (Nat.le_of_succ_le hk)
    have := rising.2 k hk
    have := enough k hk
    rw [lowered]
    grind

theorem mass_mul_interim (occurs : M.mass i t ≠ 0) :
    M.mass i t * M.interim x i t k = M.mean fun p => if p i = t then x p i k else 0 := by
  rw [interim, Rat.mul_comm, Rat.div_mul_cancel occurs]

theorem Valid.mass_pos (valid : M.Valid) (occurs : M.mass i t ≠ 0) : 0 < M.mass i t :=
  Rat.lt_of_le_of_ne (valid.mass_nonneg i t) occurs.symm

namespace SupplyMonotone
variable (auction : M.SupplyMonotone x) (valid : M.Valid) (hi : i < M.bidders)
include auction valid hi

theorem interim_rising (occurs : M.mass i t ≠ 0) : M.Rising (M.interim x i t) := by
  refine ⟨by simp [interim, mean, (auction.rising _ i hi).1, Rat.div_def], fun k hk => ?_⟩
  apply Rat.le_of_mul_le_mul_left _ (valid.mass_pos occurs)
  simp only [mass_mul_interim occurs]
  exact valid.mean_le fun p => by have := (auction.rising p i hi).2 k hk; grind only

theorem interim_le_supply (occurs : M.mass i t ≠ 0) (hk : k ≤ M.stages) :
    M.interim x i t k ≤ M.supply k := by
  apply Rat.le_of_mul_le_mul_left _ (valid.mass_pos occurs)
  rw [mass_mul_interim occurs, Rat.mul_comm, mass, mul_mean]
  refine valid.mean_le fun p => ?_
  have := Rat.le_trans (term_le_sum_range (fun j hj => (auction.rising p j hj).nonneg hk) hi)
    (auction.within_supply p k hk)
  split <;> simp [this]

/-- What a type is delivered never falls and keeps to the supply, whether or not she occurs. -/
theorem exists_held (delivers : M.Delivers x rule tolerance) (ht : t < M.types i) :
    ∃ held, M.Rising held ∧ M.Near tolerance held (rule i t) ∧ ∀ k ≤ M.stages,
      held k ≤ M.supply k ∧
        M.mass i t * held k ≤ M.mean fun p => if p i = t then x p i k else 0 := by
  have delivered := delivers i hi t ht
  split at delivered
  next occurs =>
    exact ⟨_, auction.interim_rising valid hi occurs, delivered, fun k hk =>
      ⟨auction.interim_le_supply valid hi occurs hk, mass_mul_interim occurs ▸ Rat.le_refl⟩⟩
  next never =>
    obtain ⟨held, rising, within, near⟩ := delivered
    refine ⟨held, rising, near, fun k hk => ⟨within k hk, ?_⟩⟩
    rw [Decidable.not_not.mp never, Rat.zero_mul]
    exact valid.mean_nonneg fun p => by have := (auction.rising p i hi).nonneg hk; grind only

end SupplyMonotone

/-- **Feasibility, characterised.** For any finite prior, any rule and any tolerance: the rule is
feasible exactly when each entry of the lowered rule fits, and no chain is promised too much. -/
theorem feasible_iff (valid : M.Valid) : M.Feasible rule tolerance ↔
    (∀ i < M.bidders, ∀ t < M.types i, ∀ k < M.stages, Fits tolerance M.supply (rule i t) (k + 1)) ∧
      M.ChainCondition fun i t => lowered tolerance (rule i t) := by
  constructor
  · rintro ⟨x, auction, delivers⟩
    refine ⟨fun i hi t ht k hk => ?_, auction.chainCondition valid fun i hi t ht k hk => ?_⟩
    all_goals
      obtain ⟨held, rising, near, bounds⟩ := auction.exists_held valid hi delivers ht
      have least := rising.lowered_le (fun k hk => (near k hk).1) hk
    · exact ⟨Rat.le_trans least (near k hk).2, Rat.le_trans least (bounds _ hk).1⟩
    · exact Rat.le_trans (Rat.mul_le_mul_of_nonneg_left least (valid.mass_nonneg i t))
        (bounds k hk).2
  · rintro ⟨fits, chains⟩
    obtain ⟨x, auction, gives⟩ := chains.exists_auction valid fun _ _ _ _ => lowered_rising
    refine ⟨x, auction, fun i hi t ht => ?_⟩
    have near : M.Near tolerance (lowered tolerance (rule i t)) (rule i t) := fun k hk =>
      ⟨by rw [lowered]; grind, (fits i hi t ht k hk).1⟩
    split
    next occurs =>
      intro k hk
      rw [interim, gives i hi t ht _ hk, Rat.mul_comm, Rat.mul_div_cancel occurs]
      exact near k hk
    next =>
      refine ⟨_, lowered_rising, fun k hk => ?_, near⟩
      cases k with
      | zero => exact valid.supply_rising.nonneg hk
      | succ k => exact (fits i hi t ht k hk).2

end Market
end Flowcheck
