"""The currency that a text names. Every text here is in lower case, as `clean` leaves it."""

import re
from typing import NamedTuple


class Currency(NamedTuple):
    name: str
    per_euro: float
    """Roughly, to tell what price is believable. Nothing is ever converted with it."""


_CODES_BY_WORTH = {
    1: "eur usd gbp chf bhd bmd bsd che chw cuc fkp gip jod kwd kyd lvl omr pab shp usn xdr",
    2: "ang aud awg azn bam bbd bgn bnd bzd cad nzd sgd xcg",
    5: "aed byn fjd gel ils ltl myr pen pgk pln qar ron sar tmt tnd top wst xcd",
    8: "bob bov brl cny dkk gtq hkd hrk lyd mop sbd ttd",
    12: "ghs mad nok sek svc tjs",
    25: "bwp cup czk eek ern hnl lsl mdl mvr mxn mxv nad scr skk sle stn szl uyw zar zmw zwg",
    50: "egp mru mur nio srd thb try twd uah uyi uyu",
    100: "afn all btn cve dop gmd inr kgs mkd mzn php rsd rub xpf",
    170: "bdt djf dzd etb htg isk jmd jpy kes lrd npr vuv",
    400: "amd gyd huf kmf lkr pkr ved ves yer",
    700: "crc kzt sdg sos xaf xof",
    1600: "aoa ars clf clp iqd kpw krw mwk ngn rwf",
    5000: "bif cdf cop cou khr mga mmk mnt ssp tzs ugx",
    20_000: "gnf idr lak pyg sll syp uzs vnd zwl",
    1_000_000: "irr lbp",
}
"""ISO 4217's codes, and some withdrawn ones that old exports have, by about how many make a euro."""
_SPELLINGS = {
    "eur": "€ euro euros евро",
    "gbp": "£",
    "usd": "us$ u$s",
    "aud": "a$ au$",
    "cad": "c$ ca$",
    "nzd": "nz$",
    "sgd": "s$",
    "hkd": "hk$",
    "twd": "nt$",
    "mxn": "mx$",
    "dop": "rd$",
    "brl": "r$ reais",
    "chf": "fr sfr franken",
    "sek": "skr",
    "nok": "nkr",
    "dkk": "dkr",
    "pln": "zł zl złoty zloty z3",  # the last of zł, kč and лв is what its own code page becomes as Windows-1252
    "czk": "kč kc kè",
    "bgn": "лв лева lv leva ëâ",
    "huf": "ft forint",
    "ron": "lei leu",
    "hrk": "kn kuna",
    "bam": "km",
    "rsd": "din дин",
    "mkd": "ден",
    "all": "lek lekë",
    "try": "₺ tl ytl lira",
    "uah": "₴ грн",
    "rub": "₽ руб р",
    "kzt": "₸ тг тенге",
    "gel": "₾",
    "azn": "₼",
    "amd": "֏",
    "ils": "₪ nis",
    "inr": "₹",
    "bdt": "৳ tk",
    "jpy": "円 yen",
    "cny": "元 rmb yuan",
    "krw": "₩ 원 won",
    "vnd": "₫ đ đồng vnđ",
    "thb": "฿ baht บาท",
    "php": "₱",
    "myr": "rm",
    "idr": "rp rupiah",
    "mnt": "₮",
    "ngn": "₦",
    "ghs": "₵",
    "kes": "ksh",
    "zar": "r rand",
    "xof": "fcfa cfa",
    "pen": "s/ soles",
    "crc": "₡",
    "pyg": "₲",
}
_SHARED_SIGNS = {
    "$": 1,
    "dollar": 1,
    "dollars": 1,
    "kr": 12,
    "kroner": 12,
    "kronor": 12,
    "¥": 170,
    "rs": 400,
    "rupees": 400,
    "pesos": 5000,
}
"""Several currencies go by each of these."""
_EASILY_MISTAKEN = frozenset(
    ("all", "top", "won", "din", "fr", "rs", "lv", "km", "kn", "rm", "rp", "r", "р", "đ", "z3")
)
"""Words and names of zones too, so they count only as part of a unit, as in Rs/MWh."""

_BY_NAME = {code: Currency(code.upper(), worth) for worth, codes in _CODES_BY_WORTH.items() for code in codes.split()}
_BY_NAME |= {spelling: _BY_NAME[code] for code, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_BY_NAME |= {sign: Currency(sign, worth) for sign, worth in _SHARED_SIGNS.items()}
EURO, FRANC = _BY_NAME["eur"], _BY_NAME["chf"]
_HUNDREDTHS = {
    "gbp": "p|pence|penny|pennies|gbx",
    "kr": "[öøo]e?res?",
    "pln": r"gr|grosz\w*",
    "chf": "rappen",
    "huf": "fill[eé]r",
    "czk": r"hal[eé][rř]\w*",
    "ron": "bani",
    "inr": "pais[ae]",
    "try": "kuru[sş]|kr[sş]",
    "isk": "aurar",
    "ils": "agorot",
    "bgn": r"ст|стотинк\w",
    "myr": "sen",
}
"""The minor units that tell their currency, as cents do not."""

_LETTER = "[a-zà-ɏа-я]"
_WORDS = sorted((name for name in _BY_NAME if re.match(_LETTER, name)), key=len, reverse=True)
_NAME = re.compile(
    rf"(?:(?<!{_LETTER})|(?<=price))(?:{'|'.join(map(re.escape, _WORDS))})"
    rf"(?:(?!{_LETTER})|(?=(?:per)?(?:[mk]wh|megawatt|kilowatt)))|"
    + "|".join(re.escape(sign) for sign in _BY_NAME if sign not in _WORDS)
)
_PER_ENERGY = re.compile(r"\.?[ _]?(?:/|per|pro|por|par|za)?[ _]?(?:[mk]w|[мк]вт|[兆千]瓦|度)")
_ANNOUNCED = re.compile(r"(?:^|[(\[]|\b(?:in|en|em|i|v|w|currency)\b:?) *$")
_AROUND_NUMBER = re.compile(r"([-+(]*)([^\d.,()+-]+\.?)?([-+(]?[\d.,]*\d[)-]?)([^\d.,()+-]+)?\.?(\)?)")


def _is_in_unit(match: re.Match[str]) -> bool:
    return _PER_ENERGY.match(match.string, match.end()) is not None


def _names(text: str) -> list[re.Match[str]]:
    return [match for match in _NAME.finditer(text) if match[0] not in _EASILY_MISTAKEN or _is_in_unit(match)]


def _clearest(matches: list[re.Match[str]]) -> Currency | None:
    """COP says more than $, and the unit more than a remark."""
    best = min(matches, key=lambda match: (match[0] in _SHARED_SIGNS, not _is_in_unit(match)), default=None)
    return None if best is None else _BY_NAME[best[0]]


def currency_in_label(text: str) -> Currency | None:
    """Of a column's name or a cell."""
    return _BY_NAME.get(text) if text in ("all", "top") else _clearest(_names(text))


def currency_in_prose(text: str) -> Currency | None:
    """Of a title or a remark, where "try" or "ils" may be just a word. It takes a sign, a unit, brackets or "in"."""
    return _clearest(
        [
            match
            for match in _names(text)
            if not match[0].isalpha()
            or _is_in_unit(match)
            or match[0] == text
            or (match.start() > 0 and _ANNOUNCED.search(text[max(match.start() - 20, 0) : match.start()]))
        ]
    )


def currency_of_hundredths(text: str) -> Currency | None:
    """Of a minor unit, such as "øre" or "p/kwh"."""
    for name, unit in _HUNDREDTHS.items():
        if re.match(rf"\W?(?:{unit})(?!{_LETTER})", text):
            return _BY_NAME[name]
    return None


def without_currency(text: str) -> str:
    for match in reversed(_names(text)):
        text = text[: match.start()] + text[match.end() :]
    return text


def split_amount(cell: str) -> tuple[str, Currency | None]:
    """A cell without spaces, such as 2400,50zł or -r$5, as its number and its currency. Other cells stay whole."""
    if match := _AROUND_NUMBER.fullmatch(cell):
        sign, before, number, after, bracket = match.groups("")
        names = [name.removesuffix(".") for name in (before, after) if name]
        if names and all(
            name in _BY_NAME and (name not in _EASILY_MISTAKEN or re.search("[.,]", cell)) for name in names
        ):
            return sign + number + bracket, _BY_NAME[names[-1]]
    return cell, None
