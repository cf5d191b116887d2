import Flowcheck.Spec.Instance
import Flowcheck.Reading.Fields
import Std.Data.HashMap

/-! # Instance files -/

namespace Flowcheck

/-- How far from 1 probabilities may sum, and be rescaled: by what the rounding of their decimals
explains, up to 1%, or else by the rounding of float32. Without decimals they must be exact. -/
private def allowedMiss (numerals : Array Numeral) : Rat :=
  let rounding := (numerals.map (·.lastPlace / 2)).sum
  if rounding = 0 then 0 else max (1 / 2 ^ 21) (min rounding (1 / 100))

/-- Weights or probabilities, divided by their sum. -/
private def readChances (list : Field) (items : Array Field) (sumsToOne : Bool) :
    Reading (Array Rat) := do
  let numerals ← items.mapM (·.numeral)
  let weights := numerals.map (·.value)
  let total := weights.sum
  if weights.any (· < 0) || total = 0 then list.fail "negative, or all zero"
  if sumsToOne && allowedMiss numerals < (total - 1).abs then list.fail "they do not sum to 1"
  return weights.map (· / total)

/-- Labels are equal if they are the same number, or the same text. A percentage is text. -/
private def readLabel (field : Field) : Reading String := do
  let text ← field.text
  if (decimal? text).isSome || (fraction? text).isSome then return toString (← field.number)
  return text.trimAscii.copy.quote

private structure Group where
  size : Nat
  types : Nat
  /-- The index of each label. -/
  typeOf : Std.HashMap String Nat
  /-- Empty under a joint prior. -/
  chances : Array Rat
  allocation : Matrix
  deriving Inhabited

private def maxBidders : Nat := 10 ^ 9

private def readGroup (group : Field) (stages : Nat) (joint : Bool) : Reading Group := do
  let allocation ← group.get "allocation"
  let types := (← (← allocation.items)[0]!.items).size
  let chances ← match joint, group.get? "probabilities", group.get? "weights" with
    | true, _, _ => pure #[]
    | _, some list, none => readChances list (← list.list types fun _ => pure) true
    | _, none, some list => readChances list (← list.list types fun _ => pure) false
    | _, _, _ => group.fail "give either probabilities or weights"
  let labels ← match group.get? "types" with
    | some list => list.list types fun _ => readLabel
    | none => pure ((Array.range types).map fun t => toString (t + 1))
  let typeOf := Std.HashMap.ofList labels.toList.zipIdx
  unless typeOf.size == types || group.has "budgets" do group.fail "a type's label is repeated"
  let size ← (group.get? "bidders").elim (pure 1) (·.whole 1 (if joint then 1 else maxBidders))
  return { size, types, typeOf, chances, allocation := ← allocation.matrix stages types }

private def readJoint (joint : Field) (groups : Array Group) : Reading (List Draw) := do
  let items ← joint.items
  let profiles ← items.mapM fun item => do
    item.onlyKeys ["profile", "probability"]
    (← item.get "profile").list groups.size fun g label => do
      groups[g]!.typeOf[← readLabel label]?.elim (label.fail "this is no type of its bidder") pure
  unless (Std.HashMap.unitOfArray profiles).size == profiles.size do
    joint.fail "a profile is listed twice"
  let chances ← readChances joint (← items.mapM (·.get "probability")) true
  let draws := (profiles.zip chances).toList.map fun (types, chance) =>
    Draw.mk (types.getD · 0) chance
  for (group, g) in groups.zipIdx do
    for t in List.range group.types do
      unless draws.any fun draw => draw.profile g == t && draw.chance != 0 do
        joint.fail s!"type {t} of bidder {g} has probability 0"
  return draws

private def readSupplies (file : Field) (stages : Nat) : Reading (Array Rat) := do
  let some list := file.get? "supplies"
    | return (Array.range stages).map fun k : Nat => (k + 1 : Rat)
  let supplies ← list.list stages fun _ => Field.number
  unless ((#[0] ++ supplies).zip supplies).all fun (before, after) => before < after do
    list.fail "they must rise from 0"
  return supplies

/-- The object of each group, with its keys checked. A file of identical bidders is its own group.
Names and money cannot affect a verdict, so their values are not read. -/
private def groupFields (file : Field) : Reading (Array Field) := do
  let top := ["format", "name", "description", "supplies", "perishable", "slots"]
  let own := ["name", "bidders", "types", "allocation", "cap", "budget", "budgets"] ++
    if file.has "joint" then [] else ["probabilities", "weights", "payments"]
  if file.has "groups" || file.has "joint" then
    file.onlyKeys (["groups", "joint"] ++ top)
    let groups ← (← file.get "groups").items
    groups.forM (·.onlyKeys own)
    return groups
  file.onlyKeys (top ++ own)
  discard <| file.get "bidders"
  return #[file]

/-- Whether the units are perishable. Caps and slots are refused, once they are seen to be valid. -/
private def readGoods (file : Field) (groups : Array Field) : Reading Bool := do
  let perishable ← (file.get? "perishable").elim (pure (file.has "slots")) (·.boolean)
  let caps := groups.filterMap (·.get? "cap")
  for cap in caps do
    unless 0 < (← cap.number) do cap.fail "must be positive"
  if let some slots := file.get? "slots" then
    let qualities := (← (← slots.items).mapM (·.number)).toList
    unless qualities.all (0 < ·) && qualities.Pairwise (· ≥ ·) do
      slots.fail "they must be positive, and not rise"
    unless perishable && caps.isEmpty do slots.fail "pages are perishable, and come with no cap"
    throw (.notCovered "slots")
  unless caps.isEmpty do throw (.notCovered "caps")
  return perishable

def readInstance (file : Field) : Reading Instance := do
  file.format "flowcheck-instance/1"
  let fields ← groupFields file
  -- A joint profile names such a type by its value and its budget, which are not read.
  if file.has "joint" && fields.any (·.has "budgets") then
    throw (.notCovered "private budgets under a joint prior")
  let stages := (← (← fields[0]!.get "allocation").items).size
  let groups ← fields.mapM (readGroup · stages (file.has "joint"))
  let supplies ← readSupplies file stages
  let prior ← match file.get? "joint" with
    | some joint => Prior.joint <$> readJoint joint groups
    | none => pure (.independent fun g t => groups[g]!.chances.getD t 0)
  let perishable ← readGoods file fields
  return {
    groups := groups.size
    size := fun g => groups[g]!.size
    types := fun g => groups[g]!.types
    prior, stages, perishable
    supply := fromZero (supplies.getD · 0)
    allocation := fun g t => fromZero (groups[g]!.allocation.entry t) }

end Flowcheck
