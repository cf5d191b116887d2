"""Currencies beside numbers and in headings. Amounts in different ones must not be mixed."""

import re
from collections.abc import Iterable

from flowcheck.model.errors import InputError

# ISO 4217 codes. Three capitals alone would also take a typing error, or a unit such as MWH.
_CODES = """
AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP GHS HKD HRK HUF IDR ILS INR ISK JPY
KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TRY TWD
UAH USD VND ZAR
"""
# What each sign may stand for. $5 and 5 USD go together; 5 CAD and 5 USD do not.
_SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD MXN ARS CLP COP TWD BRL",
    "US$": "USD",
    "US $": "USD",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "HK$": "HKD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "円": "JPY",
    "元": "CNY TWD",
    "RMB": "CNY",
    "₹": "INR",
    "₩": "KRW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "KR": "SEK NOK DKK ISK",
    "ZŁ": "PLN",
    "KČ": "CZK",
}
_MEANINGS = {code: {code} for code in _CODES.split()} | {
    sign: set(codes.split()) for sign, codes in _SIGNS.items()
}
_NAMES = {"EURO": "EUR", "EUROS": "EUR", "DOLLAR": "$", "DOLLARS": "$", "YEN": "JPY"}
_ALSO_WORDS = ("COP", "MAD", "PEN", "PHP", "RON", "RUB", "TRY")  # in a heading, only in capitals
_CURRENCY = re.compile(r"currency|\bccy\b|(?<![^.])curr?(?=$| code| id)")
_ABOUT_CURRENCY = ("code", "id", "iso", "name", "symbol", "type", "unit")
_ANY = "|".join(map(re.escape, sorted(_MEANINGS, key=len, reverse=True)))
_BEFORE = re.compile(rf"([+-]?)({_ANY}) ?(?=[-+.,\d])", re.IGNORECASE)
_AFTER = re.compile(rf"(?<=[\d.,]) ?({_ANY})$", re.IGNORECASE)
_UNIT = re.compile(rf" ?[(\[].*[)\]]$| (in )?({_ANY})(/\w+)?$", re.IGNORECASE)
_WORD = re.compile(rf"(?<![^\W_])({_ANY})(?![^\W_])", re.IGNORECASE)


def split_currency(text: str) -> tuple[str, list[str]]:
    """An amount without the currencies before and after it, and those.

    >>> split_currency("-$1,200"), split_currency("175.00 usd")
    (('-1,200', ['$']), ('175.00', ['USD']))
    """
    found = []
    match = _BEFORE.match(text)
    if match:
        text = match[1] + text[match.end() :]
        found.append(match[2].upper())
    match = _AFTER.search(text)
    if match:
        text = text[: match.start()]
        found.append(match[1].upper())
    return text, found


def without_unit(name: str) -> str:
    """A heading without the unit at its end.

    >>> without_unit("bid ($/mwh)"), without_unit("price in eur"), without_unit("bid time")
    ('bid', 'price', 'bid time')
    """
    return _UNIT.sub("", name) if len(name) < 100 else name


def currency_in(heading: str) -> str | None:
    """The currency that a heading names, if any."""
    found = (x for x in _WORD.findall(heading) if x.isupper() or x.upper() not in _ALSO_WORDS)
    return next(map(str.upper, found), None)


def holds_currencies(name: str, amounts: str) -> bool:
    """Whether a column gives the currency of the column `amounts`. Both names are in lower case.

    >>> [holds_currencies(x, "bid") for x in ("currencycode", "bid.currency", "fee currency")]
    [True, True, False]
    """
    rest, found = _CURRENCY.subn(" ", name)
    words = set(re.findall(r"[^\W\d_]+", rest))
    return bool(found) and words <= {*_ABOUT_CURRENCY, *re.findall(r"[^\W\d_]+", amounts)}


def check_one_currency(stated: Iterable[str | None], advice: str = "convert them to one") -> None:
    """Refuse signs, codes and words that cannot all stand for the same currency."""
    written = (currency.upper() for currency in stated if currency)
    currencies = list(dict.fromkeys(_NAMES.get(currency, currency) for currency in written))
    meanings = [_MEANINGS.get(x, {x}) for x in currencies]
    if meanings and not set.intersection(*meanings):
        listed = ", ".join(currencies[:10])
        raise InputError(f"the amounts are in different currencies ({listed}); {advice}")
