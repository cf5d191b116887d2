import Flowcheck.Theory.Chains
import Flowcheck.Theory.Hall

/-!
# Chains are sufficient

This is the paper's network. A *claim* `(i, t, k)` wants what type `t` of bidder `i` gains at stage
`k`, times her probability. A *lot* `(p, j)` stocks batch `j`, times the probability of profile `p`.
A claim may draw on the lots of the profiles that she is in, from batches that have arrived.

Hall's condition for this network follows from the chains', and a transport is an auction.
-/

namespace Flowcheck.Market
open Classical

/-- The prior with repeated profiles merged, and impossible ones left out. -/
structure Support (M : Market) where
  profiles : List Profile
  chance : Profile → Rat
  nodup : profiles.Nodup
  positive : ∀ p ∈ profiles, 0 < chance p
  type_lt : ∀ p ∈ profiles, ∀ i < M.bidders, p i < M.types i
  mean_eq : ∀ f, M.mean f = ∑ p ∈ profiles, chance p * f p

variable {M : Market} {rule : InterimRule}

theorem exists_nodup {α : Type} (l : List α) : ∃ m : List α, m.Nodup ∧ ∀ x, x ∈ m ↔ x ∈ l := by
  induction l with
  | nil => exact ⟨[], by simp⟩
  | cons a l ih =>
    obtain ⟨m, _, _⟩ := ih
    exact ⟨if a ∈ m then m else a :: m, by grind⟩

theorem Valid.nonempty_support (valid : M.Valid) : Nonempty M.Support := by
  obtain ⟨listed, nodup, mem⟩ := exists_nodup (M.prior.map (·.profile))
  let chance (p : Profile) := M.mean fun q => if q = p then 1 else 0
  have nonneg p : 0 ≤ chance p := valid.mean_nonneg fun q => by split <;> decide
  refine ⟨listed.filter (0 < chance ·), chance, nodup.filter _, by simp,
    fun p hp => ?_, fun f => ?_⟩
  · obtain ⟨draw, drawn, rfl⟩ := List.mem_map.mp ((mem p).mp (List.mem_filter.mp hp).1)
    exact valid.type_lt draw drawn
  · calc M.mean f
      _ = M.mean fun q => ∑ p ∈ listed, f p * if q = p then 1 else 0 :=
        sum_congr fun draw drawn => by
          dsimp only
          rw [sum_eq_single nodup ((mem _).mpr (List.mem_map_of_mem drawn))] <;> grind only
      _ = ∑ p ∈ listed, f p * chance p := by simp only [mean_sum, ← mul_mean, chance]
      _ = _ := by
        rw [sum_filter]
        exact sum_congr fun p _ => by have := nonneg p; grind only

abbrev Claim := Nat × Nat × Nat
abbrev Lot := Profile × Nat

def claims (M : Market) : List Claim :=
  pairs (List.range M.bidders) fun i => pairs (List.range (M.types i)) fun _ => List.range M.stages

def want (M : Market) (rule : InterimRule) : Claim → Rat
  | (i, t, k) => M.mass i t * gain (rule i t) k

namespace Support
variable (S : M.Support)

def lots : List Lot := pairs S.profiles fun _ => List.range M.stages

def stock : Lot → Rat
  | (p, j) => S.chance p * gain M.supply j

def routes : List (Claim × Lot) :=
  (pairs M.claims fun _ => S.lots).filter fun ((i, t, k), (p, j)) => p i = t ∧ j ≤ k

theorem mem_routes {i t k j : Nat} {p : Profile} : ((i, t, k), (p, j)) ∈ S.routes ↔
    i < M.bidders ∧ t < M.types i ∧ k < M.stages ∧ p ∈ S.profiles ∧ p i = t ∧ j ≤ k := by
  simp only [routes, claims, lots, List.mem_filter, mem_pairs, List.mem_range]
  grind only

/-- A set of claims, closed downwards, is a chain. It wants no more than the chain is promised, and
its lots stock all that is available to the chain. -/
theorem hallCondition (valid : M.Valid)
    (rising : ∀ i < M.bidders, ∀ t < M.types i, M.Rising (rule i t))
    (chains : M.ChainCondition rule) :
    HallCondition M.claims S.lots S.routes (M.want rule) S.stock := by
  intro A B covers
  let levels : Levels := fun i t => levelFor (fun k => A (i, t, k)) M.stages
  have chain : M.IsChain levels := fun _ _ => levelFor_le
  refine Rat.le_trans ?wanted (Rat.le_trans (chains levels chain) ?stocked)
  case wanted =>
    simp only [amountIn, claims, sum_pairs, want]
    refine sum_range_le fun i hi => sum_range_le fun t ht => ?_
    rw [← sum_gain (rising i hi t ht).1, mul_sum, ← sum_range_below (chain i t)]
    refine sum_range_le fun k hk => ?_
    have := Rat.mul_nonneg (valid.mass_nonneg i t) ((rising i hi t ht).gain_nonneg hk)
    have : A (i, t, k) → k < levels i t := fun h => lt_levelFor.mpr ⟨k, hk, Nat.le_refl k, h⟩
    clear covers
    grind only
  case stocked =>
    simp only [available, S.mean_eq, amountIn, lots, sum_pairs, stock]
    refine sum_le_sum fun p hp => ?_
    rw [← sum_gain valid.supply_rising.1, mul_sum, ← sum_range_below (chain.lastLevel_le p)]
    refine sum_range_le fun j hj => ?_
    have := Rat.mul_nonneg (Rat.le_of_lt (S.positive p hp)) (valid.supply_rising.gain_nonneg hj)
    have : j < M.lastLevel levels p → B (p, j) := fun stays => by
      obtain ⟨i, hi, stays⟩ := lt_highest.mp stays
      obtain ⟨k, hk, hjk, claimed⟩ := lt_levelFor.mp stays
      exact covers ((i, p i, k), (p, j))
        (S.mem_routes.mpr ⟨hi, S.type_lt p hp i hi, hk, hp, rfl, hjk⟩) claimed
    clear covers
    grind only

/-- The auction of a transport: a bidder holds what her claims so far drew from the profile. -/
def auction (ship : Claim → Lot → Rat) : ExPostRule := fun p i k =>
  (∑ l < k, ∑ j < M.stages, ship (i, p i, l) (p, j)) / S.chance p

variable {S} {ship : Claim → Lot → Rat}
  (transport : Transport M.claims S.lots S.routes (M.want rule) S.stock ship)
include transport

theorem ship_eq_zero {i t k j : Nat} {p : Profile} (h : ¬(p ∈ S.profiles ∧ p i = t ∧ j ≤ k)) :
    ship (i, t, k) (p, j) = 0 :=
  transport.off_route _ _ fun route => h (S.mem_routes.mp route).2.2.2

theorem auction_eq_zero {p : Profile} (impossible : p ∉ S.profiles) (i k : Nat) :
    S.auction ship p i k = 0 := by
  simp [auction, ship_eq_zero transport (p := p) (fun h => impossible h.1), Rat.div_def]

theorem auction_rising (p : Profile) (i : Nat) : M.Rising (S.auction ship p i) := by
  refine ⟨by simp [auction, Rat.div_def], fun k _ => ?_⟩
  by_cases hp : p ∈ S.profiles
  · refine Rat.mul_le_mul_of_nonneg_right ?_ (Rat.le_of_lt (Rat.inv_pos.mpr (S.positive p hp)))
    have := sum_range_nonneg (n := M.stages) fun j _ => transport.nonneg (i, p i, k) (p, j)
    rw [sum_range_succ]
    grind only
  · simp [auction_eq_zero transport hp]

/-- By stage `k`, the bidders have drawn only on earlier batches, and overdrawn none. -/
theorem drawn_le {p : Profile} (hp : p ∈ S.profiles) {j k : Nat} (hj : j < M.stages)
    (hk : k ≤ M.stages) : ∑ i < M.bidders, ∑ l < k, ship (i, p i, l) (p, j) ≤
      if j < k then S.chance p * gain M.supply j else 0 := by
  split
  · refine Rat.le_trans ?_ (transport.within_stock (p, j) (by simp [lots, hp, hj]))
    simp only [claims, sum_pairs]
    refine sum_range_le fun i hi => Rat.le_trans ?_ (term_le_sum_range
      (fun t _ => sum_range_nonneg fun l _ => transport.nonneg _ _) (S.type_lt p hp i hi))
    rw [← sum_range_below hk]
    exact sum_range_le fun l _ => by have := transport.nonneg (i, p i, l) (p, j); grind only
  · rw [sum_eq_zero fun i _ => sum_eq_zero fun l hl =>
      ship_eq_zero transport (by have := List.mem_range.mp hl; omega)]
    exact Rat.le_refl

theorem auction_within_supply (valid : M.Valid) (p : Profile) {k : Nat} (hk : k ≤ M.stages) :
    ∑ i < M.bidders, S.auction ship p i k ≤ M.supply k := by
  by_cases hp : p ∈ S.profiles
  · have drawn := sum_range_le fun j hj => drawn_le transport hp hj hk
    rw [sum_range_below hk, ← mul_sum, sum_gain valid.supply_rising.1, sum_comm] at drawn
    apply Rat.le_of_mul_le_mul_right _ (S.positive p hp)
    simp only [sum_mul, auction, Rat.div_mul_cancel (Rat.ne_of_gt (S.positive p hp))]
    rwa [Rat.mul_comm, sum_congr fun _ _ => sum_comm]
  · simpa [auction_eq_zero transport hp] using valid.supply_rising.nonneg hk

theorem auction_mean {i t k : Nat} (hi : i < M.bidders) (ht : t < M.types i) (hk : k ≤ M.stages)
    (start : rule i t 0 = 0) :
    M.mean (fun p => if p i = t then S.auction ship p i k else 0) = M.mass i t * rule i t k :=
  calc _
    _ = ∑ p ∈ S.profiles, ∑ l < k, ∑ j < M.stages, ship (i, t, l) (p, j) := by
      rw [S.mean_eq]
      refine sum_congr fun p hp => ?_
      by_cases own : p i = t
      · rw [if_pos own, auction, own, Rat.mul_comm,
          Rat.div_mul_cancel (Rat.ne_of_gt (S.positive p hp))]
      · simp [own, ship_eq_zero transport (fun h => own h.2.1)]
    _ = ∑ l < k, M.mass i t * gain (rule i t) l := by
      rw [sum_comm]
      refine sum_range_congr fun l hl => ?_
      simpa only [lots, sum_pairs, want] using
        transport.serves (i, t, l) (by simp [claims, hi, ht, Nat.lt_of_lt_of_le hl hk])
    _ = _ := by rw [← mul_sum, sum_gain start]

end Support

/-- **Sufficiency.** If a rule never falls and meets the condition on chains, some auction gives
exactly that rule to every type that occurs. -/
theorem ChainCondition.exists_auction (chains : M.ChainCondition rule) (valid : M.Valid)
    (rising : ∀ i < M.bidders, ∀ t < M.types i, M.Rising (rule i t)) :
    ∃ x, M.SupplyMonotone x ∧ ∀ i < M.bidders, ∀ t < M.types i, ∀ k ≤ M.stages,
      M.mean (fun p => if p i = t then x p i k else 0) = M.mass i t * rule i t k := by
  obtain ⟨S⟩ := valid.nonempty_support
  obtain ⟨ship, transport⟩ := (S.hallCondition valid rising chains).exists_transport
    (nodup_pairs List.nodup_range fun _ => nodup_pairs List.nodup_range fun _ => List.nodup_range)
    (nodup_pairs S.nodup fun _ => List.nodup_range)
    (fun _ route => mem_pairs.mp (List.mem_filter.mp route).1)
    (fun (i, t, k) claim => by
      obtain ⟨hi, ht, hk⟩ : i < M.bidders ∧ t < M.types i ∧ k < M.stages := by
        simpa [claims] using claim
      exact Rat.mul_nonneg (valid.mass_nonneg i t) ((rising i hi t ht).gain_nonneg hk))
  exact ⟨S.auction ship,
    ⟨fun p i _ => Support.auction_rising transport p i,
      fun p _ hk => Support.auction_within_supply transport valid p hk⟩,
    fun i hi t ht _ hk => Support.auction_mean transport hi ht hk (rising i hi t ht).1⟩

end Flowcheck.Market
