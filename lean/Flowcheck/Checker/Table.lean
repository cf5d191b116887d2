import Flowcheck.Checker.Entries

/-!
# A table of allocations

A table has a row for each draw of the prior, in which `held i k` is what bidder `i` holds at stage
`k`. It may give more than the rule: the theorem then finds an auction that gives just enough.
-/

namespace Flowcheck.Market
variable (M : Market) (rule : InterimRule) (tolerance : Rat)

instance {amount : Nat → Rat} : Decidable (M.Rising amount) := inferInstanceAs (Decidable (_ ∧ _))

def checkAllocation (held : Nat → Nat → Rat) (row : Nat) : Outcome :=
  require (∀ i < M.bidders, M.Rising (held i)) s!"table[{row}] takes units back from a bidder" >>
  require (∀ k ≤ M.stages, ∑ i < M.bidders, held i k ≤ M.supply k)
    s!"table[{row}] hands out more than the supply"

/-- The rows in which bidder `i` has type `t` give her at least her lowered rule. -/
def checkAverage (rows : List (Draw × (Nat → Nat → Rat))) (i t : Nat) : Outcome :=
  let own := rows.filter (·.1.profile i = t)
  let mass := M.mass i t
  forLowered tolerance (rule i t) M.stages fun k low =>
    require (mass * low ≤ ∑ row ∈ own, row.1.chance * row.2 i k)
      s!"group {i}, type {t} wins too little by level {k}"

def checkTable (table : List (Nat → Nat → Rat)) : Outcome :=
  let rows := M.prior.zip table
  require (M.prior.length = table.length) "the table needs a row for each profile" >>
  (forEach table.zipIdx fun (held, row) => M.checkAllocation held row) >>
  forBelow M.bidders fun i => forBelow (M.types i) fun t => M.checkAverage rule tolerance rows i t

variable {M rule tolerance}

theorem checkTable_sound (valid : M.Valid) {table : List (Nat → Nat → Rat)}
    (accepted : M.checkTable rule tolerance table = .accepted) :
    M.ChainCondition fun i t => lowered tolerance (rule i t) := by
  simp only [checkTable, checkAllocation, andThen_accepted, require_accepted, forEach_accepted,
    forBelow_accepted] at accepted
  obtain ⟨complete, allocations, averages⟩ := accepted
  refine chainCondition_of_table valid (M.prior.zip table) (·.1) (·.2)
    (List.map_fst_zip (Nat.le_of_eq complete)) (fun (_, held) listed => ?_) fun i hi t ht k hk => ?_
  · obtain ⟨row, found⟩ := List.getElem?_of_mem (List.of_mem_zip listed).2
    have ⟨rising, within⟩ := allocations (held, row) (List.mem_zipIdx_iff_getElem?.mpr found)
    exact ⟨rising, within⟩
  · refine Rat.le_trans (require_accepted.mp (forLowered_accepted (averages i hi t ht) hk)) ?_
    rw [sum_filter]
    exact sum_le_sum fun row _ => by by_cases own : row.1.profile i = t <;> simp [own]

end Flowcheck.Market
