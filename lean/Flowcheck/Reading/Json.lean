/-!
# Strict JSON

Trusted, like all of `Reading`. Lean's own parser keeps the last of two equal keys, and this one
refuses them. A number is kept as its text, so that it means the digits written.
-/

namespace Flowcheck

inductive Json where
  | null
  | bool (value : Bool)
  /-- A string or a number. -/
  | text (value : String)
  | list (items : Array Json)
  /-- Keys are trimmed and in lower case. Those whose value is `null` are left out. -/
  | object (fields : List (String × Json))
  deriving Inhabited

namespace Json

/-- A parser has the characters that are still to come. -/
private abbrev Parser := EStateM String (List Char)

/-- Take the next character if it is one of these. -/
private def accept (wanted : Char → Bool) : Parser (Option Char) :=
  modifyGet fun
    | c :: rest => if wanted c then (some c, rest) else (none, c :: rest)
    | [] => (none, [])

private def next : Parser Char := do
  let some c ← accept fun _ => true | throw "the file ends too soon"
  return c

private def takeWhile (wanted : Char → Bool) : Parser String := do
  return .ofList (← modifyGet (·.span wanted))

private def skipSpace : Parser Unit := modify (·.dropWhile Char.isWhitespace)

/-- Take this punctuation mark, if it is next. -/
private def mark (c : Char) : Parser Bool := do
  skipSpace
  return (← accept (· == c)).isSome

private def expectMark (c : Char) : Parser Unit := do
  unless ← mark c do throw s!"expected {c}"

private def digits : Parser String := do
  let found ← takeWhile Char.isDigit
  if found.isEmpty then throw "expected a digit"
  return found

private def number : Parser String := do
  let mut found := if (← accept (· == '-')).isSome then "-" else ""
  found := found ++ (← if (← accept (· == '0')).isSome then pure "0" else digits)
  if (← accept (· == '.')).isSome then found := found ++ "." ++ (← digits)
  if (← accept (·.toLower == 'e')).isSome then
    found := found.push 'e'
    if let some sign ← accept fun c => c == '+' || c == '-' then found := found.push sign
    found := found ++ (← digits)
  return found

private def codeUnit : Parser Nat :=
  (List.range 4).foldlM (init := 0) fun code _ => do
    let some digit := "0123456789abcdef".toList.idxOf? (← next).toLower | throw "a bad \\u escape"
    return 16 * code + digit

private def escape : Parser Char := do
  match ← next with
  | '"' => pure '"' | '\\' => pure '\\' | '/' => pure '/'
  | 'b' => pure '\x08' | 'f' => pure '\x0c' | 'n' => pure '\n' | 'r' => pure '\r' | 't' => pure '\t'
  | 'u' =>
    let high ← codeUnit
    if high.isValidChar then return .ofNat high
    unless high < 0xDC00 && (← next) == '\\' && (← next) == 'u' do throw "half a surrogate pair"
    let low ← codeUnit
    unless 0xDC00 ≤ low && low < 0xE000 do throw "half a surrogate pair"
    return .ofNat (0x10000 + (high - 0xD800) * 0x400 + (low - 0xDC00))
  | _ => throw "a bad escape"

private def string : Parser String := do
  expectMark '"'
  let mut found := ""
  repeat
    match ← next with
    | '"' => break
    | '\\' => found := found.push (← escape)
    | c => if c < ' ' then throw "a control character in a string" else found := found.push c
  return found

/-- Items with commas between them, up to the closing mark. -/
private def itemsUntil {α : Type} (close : Char) (item : Parser α) : Parser (Array α) := do
  if ← mark close then return #[]
  let mut items := #[← item]
  while ← mark ',' do items := items.push (← item)
  expectMark close
  return items

private def value : (depth : Nat) → Parser Json
  | 0 => throw "it is nested too deeply"
  | depth + 1 => do
    if ← mark '[' then return .list (← itemsUntil ']' (value depth))
    if ← mark '{' then
      let fields ← itemsUntil '}' do
        let key ← string
        expectMark ':'
        return (key.trimAscii.copy.toLower, ← value depth)
      let keys := (fields.toList.map (·.1)).mergeSort
      if let some (key, _) := (keys.zip keys.tail).find? fun (a, b) => a == b then
        throw s!"repeated key {key.quote}"
      return .object (fields.toList.filter fun (_, value) => !(value matches .null))
    let first := (← get).headD ' '
    if first == '"' then return .text (← string)
    if first == '-' || first.isDigit then return .text (← number)
    match ← takeWhile Char.isAlpha with
    | "null" => return .null
    | "true" => return .bool true
    | "false" => return .bool false
    | _ => throw "expected a value"

private def maxDepth : Nat := 100

private def document : Parser Json := do
  discard <| accept (· == '\uFEFF')
  let found ← value maxDepth
  skipSpace
  unless (← get).isEmpty do throw "there is more after the end"
  return found

def parse (source : String) : Except String Json :=
  match document.run source.toList with
  | .ok found _ => .ok found
  | .error why rest => .error s!"line {source.toList.count '\n' - rest.count '\n' + 1}: {why}"

end Json
end Flowcheck
