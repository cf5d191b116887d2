import Flowcheck.Basic.Maxima

/-!
# Hall's theorem for amounts

Buyers want amounts, sellers stock amounts, and goods move only along given routes. If every set of
buyers wants no more than the sellers next to it stock, all can be served.

The proof takes one route away. It sends along that route the largest shortage that its loss
causes, and shows that Hall's condition holds for what is left.
-/

namespace Flowcheck
variable {Buyer Seller : Type}

/-- The total amount in a set. -/
def amountIn {α : Type} (l : List α) (amount : α → Rat) (set : α → Bool) : Rat :=
  ∑ x ∈ l, if set x then amount x else 0

section Amounts
variable {α : Type} {l : List α} {amount : α → Rat}

theorem amountIn_empty : amountIn l amount (fun _ => false) = 0 := by simp [amountIn]

theorem amountIn_union_inter (A B : α → Bool) :
    amountIn l amount (fun x => A x || B x) + amountIn l amount (fun x => A x && B x) =
      amountIn l amount A + amountIn l amount B := by
  simp only [amountIn, ← sum_add]
  exact sum_congr fun x _ => by grind

variable [DecidableEq α] {a : α}

theorem amountIn_singleton (nodup : l.Nodup) (ha : a ∈ l) :
    amountIn l amount (· = a) = amount a := by
  rw [amountIn, sum_eq_single nodup ha] <;> simp +contextual

theorem amountIn_erase (nodup : l.Nodup) (ha : a ∈ l) (A : α → Bool) :
    amountIn l amount (fun x => A x && x ≠ a) =
      amountIn l amount A - if A a then amount a else 0 := by
  unfold amountIn
  rw [sum_update (f := fun x => if A x then amount x else 0) nodup ha] <;> grind

/-- The amounts once `sent` is taken from `a`. -/
def lessAt (amount : α → Rat) (a : α) (sent : Rat) (x : α) : Rat :=
  if x = a then amount x - sent else amount x

theorem amountIn_lessAt (nodup : l.Nodup) (ha : a ∈ l) (sent : Rat) (A : α → Bool) :
    amountIn l (lessAt amount a sent) A = amountIn l amount A - if A a then sent else 0 := by
  unfold amountIn lessAt
  rw [sum_update (f := fun x => if A x then amount x else 0) nodup ha] <;> grind

end Amounts

/-- The sellers `B` include all who are next to the buyers `A`. -/
def Covers (routes : List (Buyer × Seller)) (A : Buyer → Bool) (B : Seller → Bool) : Prop :=
  ∀ route ∈ routes, A route.1 → B route.2

variable (buyers : List Buyer) (sellers : List Seller)

def HallCondition (routes : List (Buyer × Seller)) (want : Buyer → Rat) (stock : Seller → Rat) :=
  ∀ A B, Covers routes A B → amountIn buyers want A ≤ amountIn sellers stock B

/-- The shipments keep to the routes, serve each buyer exactly, and overdraw no seller. -/
structure Transport (routes : List (Buyer × Seller)) (want : Buyer → Rat) (stock : Seller → Rat)
    (ship : Buyer → Seller → Rat) : Prop where
  nonneg : ∀ b s, 0 ≤ ship b s
  off_route : ∀ b s, (b, s) ∉ routes → ship b s = 0
  serves : ∀ b ∈ buyers, ∑ s ∈ sellers, ship b s = want b
  within_stock : ∀ s ∈ sellers, ∑ b ∈ buyers, ship b s ≤ stock s

variable {buyers sellers} [DecidableEq Buyer] [DecidableEq Seller]
  {routes : List (Buyer × Seller)} {want : Buyer → Rat} {stock : Seller → Rat}
  (buyers_nodup : buyers.Nodup) (sellers_nodup : sellers.Nodup)
include buyers_nodup sellers_nodup

/-- Some amount can be sent along the first route, after which the other routes are enough. -/
theorem HallCondition.drop_route {b : Buyer} {s : Seller} (hb : b ∈ buyers) (hs : s ∈ sellers)
    (wanted : 0 ≤ want b) (hall : HallCondition buyers sellers ((b, s) :: routes) want stock) :
    ∃ sent, 0 ≤ sent ∧ sent ≤ want b ∧
      HallCondition buyers sellers routes (lessAt want b sent) (lessAt stock s sent) := by
  have hall A B (rest : Covers routes A B) (first : A b → B s) :=
    hall A B (List.forall_mem_cons.mpr ⟨first, rest⟩)
  -- Without the route, the buyers `A₀` and the sellers `B₀` have the largest shortage.
  have finite : FinitelyValued fun sets : (Buyer → Bool) × (Seller → Bool) =>
      amountIn buyers want sets.1 - amountIn sellers stock sets.2 :=
    .combine (· - ·) (.sum fun _ => .ite ..) (.sum fun _ => .ite ..)
  have empty : Covers routes (fun _ => false) (fun _ => false) := fun _ _ h => h
  obtain ⟨⟨A₀, B₀⟩, covers₀, largest⟩ :=
    finite.exists_max (fun sets => Covers routes sets.1 sets.2) (start := (_, _)) empty
  simp only [Prod.forall] at covers₀ largest
  refine ⟨amountIn buyers want A₀ - amountIn sellers stock B₀, ?_, ?_, fun A B covers => ?_⟩
  · have := largest _ _ empty
    simp only [amountIn_empty] at this
    grind only
  · have := hall (fun x => A₀ x && x ≠ b) B₀ (by grind [Covers]) (by simp)
    rw [amountIn_erase buyers_nodup hb] at this
    grind only
  · rw [amountIn_lessAt buyers_nodup hb, amountIn_lessAt sellers_nodup hs]
    by_cases drained : A b = false ∧ B s = true
    · -- These sellers lose stock to a buyer outside. Uncross the two pairs of sets.
      have union := hall (fun x => A x || A₀ x) (fun x => B x || B₀ x)
        (by grind [Covers]) (by simp [drained])
      have intersection := hall (fun x => A x && A₀ x) (fun x => B x && B₀ x)
        (by grind [Covers]) (by simp [drained])
      have := amountIn_union_inter (l := buyers) (amount := want) A A₀
      have := amountIn_union_inter (l := sellers) (amount := stock) B B₀
      clear hall largest
      grind only
    · have := largest A B covers
      have := hall A B covers
      clear hall largest
      grind only

/-- **Hall's theorem for amounts.** -/
theorem HallCondition.exists_transport (hall : HallCondition buyers sellers routes want stock)
    (listed : ∀ route ∈ routes, route.1 ∈ buyers ∧ route.2 ∈ sellers)
    (wanted : ∀ b ∈ buyers, 0 ≤ want b) :
    ∃ ship, Transport buyers sellers routes want stock ship := by
  induction routes generalizing want stock with
  | nil =>
    refine ⟨fun _ _ => 0, by simp, by simp, fun b hb => ?_, fun s hs => ?_⟩
    · have := hall (· = b) (fun _ => false) (by simp [Covers])
      rw [amountIn_singleton buyers_nodup hb, amountIn_empty] at this
      simpa using Rat.le_antisymm (wanted b hb) this
    · have := hall (fun _ => false) (· = s) (by simp [Covers])
      simpa [amountIn_singleton sellers_nodup hs, amountIn_empty] using this
  | cons route routes ih =>
    obtain ⟨b₀, s₀⟩ := route
    obtain ⟨⟨hb₀, hs₀⟩, listed⟩ := List.forall_mem_cons.mp listed
    obtain ⟨sent, _, _, rest⟩ := hall.drop_route buyers_nodup sellers_nodup hb₀ hs₀ (wanted _ hb₀)
    obtain ⟨ship, transport⟩ := ih rest listed (by grind only [lessAt])
    clear ih
    refine ⟨fun b s => ship b s + if b = b₀ ∧ s = s₀ then sent else 0,
      fun b s => ?_, fun b s => ?_, fun b hb => ?_, fun s hs => ?_⟩
    · have := transport.nonneg b s
      grind only
    · have := transport.off_route b s
      grind only [List.mem_cons]
    · rw [sum_add, transport.serves b hb, sum_eq_single sellers_nodup hs₀] <;> grind only [lessAt]
    · have := transport.within_stock s hs
      rw [sum_add,
        sum_eq_single (f := fun b => if b = b₀ ∧ s = s₀ then sent else 0) buyers_nodup hb₀]
      all_goals grind only [lessAt]

end Flowcheck
