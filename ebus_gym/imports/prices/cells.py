"""What columns of numbered periods are called, in the markets' own languages."""

import datetime
import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import Field

from ebus_gym.errors import OptionSet

# PART: The currency that a text names. Every text here is in lower case, as `clean` leaves it.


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


# PART: The user's word on what a price file leaves open.


class ReadOptions(OptionSet):
    column: str | int | None = None
    sheet: str | None = None
    unit: Literal["mwh", "kwh", "cents"] | None = None
    times: Literal["start", "end"] | None = None
    period_min: Literal[5, 10, 15, 20, 30, 60] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: ZoneInfo | None = None
    exchange_rate: float = Field(default=1, gt=0)
    fill_gaps: bool = False


# PART: Reading one cell of a price table: a date, a time, a range of them, or a number.

DAY_MIN = 1440
UNDATED = datetime.date(2001, 1, 1)
"""The day on which rows without a date are put."""
Row = tuple[int, list[str]]
"""Its line in the file, and its cleaned cells."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
    r"|20\d\d(?:0[1-9]|1[0-2])[0-3]\d)"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?|\d\d? ?[ap]m"
_ZONE = r"z|utc|gmt|\+\d\d(?::?\d\d)?"
_MOMENT = (
    rf"(?:(?P<date>{_DATE})(?:,? |t))?(?P<clock>{_CLOCK}) ?"
    rf"(?P<zone>{_ZONE}|(?(date)-(?:0\d|1[0-2]):?[03]0(?!:)|(?!)))? ?(?:\(?[a-z]{{1,3}}t\)?)?"
)
_MOMENT_OR_RANGE = re.compile(rf"{_MOMENT}(?: ?(?:-|to) ?(?P<end>.+))?")
_OTHER_CLOCK = re.compile(r"(?<![\d.:/])(?:klo? |kl\. ?)?(\d\d?)[.h]([0-5]\d)(?:\.00)?(?![\d./])")
"""As in 06.30, klo 6.30 or 06h30."""
_HOURS_CELLS = re.compile(r"(\d\d?) ?- ?(\d\d?)")
_PERIOD = re.compile(r"(?:(?:hour|period|h|he|q|qh|p|sp) ?)?(\d{1,3})(?:[.,]0*| ?[abh*])?")
"""As in 7, H07, 7.0, or 3B for a repeated hour."""
_HOUR_AND_QUARTER = re.compile(r"h(\d\d?) ?q([1-4])")
_DATE_IN_TEXT = re.compile(rf"(?<![\d./]){_DATE}(?![./]?\d)")
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?")
MISSING = frozenset(("", "-", "n/a", "n/e", "na", "nan", "null", "none", "#n/a"))


class NumericCell(str):
    """A workbook's number. It has its value, whatever decimal mark the texts around it have."""


class Moment(NamedTuple):
    date: str
    """As written; empty if the cell has none."""
    minute: int
    offset_min: int | None
    """From UTC, if the cell gives it."""
    length_min: int | None


def clean(cell: str) -> str:
    """Lower case, with plain spaces and dashes."""
    cell = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", cell).replace("\u200b", ""))
    return " ".join(cell.lower().removeprefix("'").split())


def is_date(cell: str) -> bool:
    return re.fullmatch(_DATE, cell) is not None


def dates_in(text: str) -> Iterator[re.Match[str]]:
    return _DATE_IN_TEXT.finditer(text)


def period_number(cell: str) -> int | None:
    if re.fullmatch(r"\d(?:\.\d+)?e\+?0?[0-2]", cell):  # a spreadsheet's 1.20E+01
        cell = f"{float(cell):g}"
    if match := _HOUR_AND_QUARTER.fullmatch(cell):  # H1Q1 is the day's first quarter of an hour
        return 4 * (int(match[1]) - 1) + int(match[2])
    match = _PERIOD.fullmatch(cell)
    return int(match[1]) if match else None


def clock_text(minute: int) -> str:
    return f"{minute // 60:02d}:{minute % 60:02d}"


def _minute(clock: str) -> int | None:
    hour, minute = (int(part) for part in [*re.findall(r"\d+", clock), "0"][:2])
    if clock.endswith("m"):
        hour = hour % 12 + 12 * ("p" in clock) if hour <= 12 else 99
    return 60 * hour + minute if hour < 48 and minute < 60 else None


def _with_colons(cell: str) -> str:
    """Times written 06.30 or 06h30 as 06:30. With no other digits, 06.30 may be a price and 06.03.00 a date."""
    if ":" in cell or re.fullmatch(r"[\d.]*\D*", cell):
        return cell
    date = re.match(rf"{_DATE}(?=,? |t)", cell)
    start = date.end() if date else 0
    return cell[:start] + _OTHER_CLOCK.sub(r"\1:\2", cell[start:])


def parse_moment(cell: str) -> Moment | None:
    if hours := _HOURS_CELLS.fullmatch(cell):
        first, last = int(hours[1]), int(hours[2])
        return Moment("", 60 * first, None, 60 * ((last - first) % 24 or 24)) if max(first, last) <= 24 else None
    match = _MOMENT_OR_RANGE.fullmatch(_with_colons(cell))
    if match is None or (minute := _minute(match["clock"])) is None:
        return None
    offset = None
    if zone := match["zone"]:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = (-1 if zone[0] == "-" else 1) * (60 * int(digits[:2]) + int(digits[2:]))
    if match["end"] is None:
        return Moment(match["date"] or "", minute, offset, None)
    end = parse_moment(match["end"])
    return end and Moment(match["date"] or "", minute, offset, length_min(minute, end.minute))


def length_min(start: int, end: int) -> int:
    """An end such as 06:59 means up to 07:00."""
    return (end + (end % 5 == 4) - start) % 1440 or 1440


def day_or_month_first(date: str) -> tuple[int, int] | None:
    """The two leading numbers of a date such as 03/04/2024, whose order the date alone may not tell."""
    match = re.fullmatch(r"(\d\d?)[-/](\d\d?)[-/]\d+", date)
    return (int(match[1]), int(match[2])) if match else None


def parse_date(date: str, day_first: bool) -> datetime.date:
    """Raises ValueError if there is no such day."""
    numbers = [int(part) for part in re.findall(r"\d+", date)]
    if name := re.search("[a-z]{3}", date):
        day, month, year = numbers[0], _MONTHS.index(name[0]) + 1, numbers[1]
    elif date.isdigit():
        year, month, day = int(date[:4]), int(date[4:6]), int(date[6:])
    elif re.match(r"\d{4}", date):
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first or "." in date else (numbers[1], numbers[0], numbers[2])
    return datetime.date(year + 2000 * (year < 100), month, day)


def bare_number(cell: str) -> str | None:
    """A number without currency, spaces and brackets, its dots and commas still in it."""
    bare = split_amount(re.sub("[ '’]", "", cell))[0]
    bare = re.sub(r"^\((.+)\)$|^(\d.*)-$", lambda match: f"-{match[1] or match[2]}", bare)
    return bare if _NUMBER.fullmatch(bare) and not is_date(cell) else None


def decimal_mark(bare: str) -> str | None:
    """What a number proves its decimal mark to be. 1,234 and 1.234 prove nothing."""
    marks = re.findall("[.,]", bare)
    if not marks or re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", bare):
        return None
    return str(marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","])


def parse_number(bare: str, mark: str) -> float:
    """Raises ValueError unless the other mark only groups thousands."""
    group = ",."[mark == ","]
    if group in bare and not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:\{group}\d{{3}})+(?:\{mark}\d*)?", bare):
        raise ValueError(bare)
    return float(bare.replace(group, "").replace(mark, "."))


# PART: What columns of numbered periods are called, in the markets' own languages.


def _whole_words(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])")


_HOURS = _whole_words(
    r"(?:delivery|trading|opr)?hour(?:s|ending)?|hr|he|h|time|timme|(?:liefer)?stunde|std|heures?|horas?|or[ae]|óra|"
    r"uur|godz|godzina|hodina|saat|tunti|tund|stunda|valanda|sat|ura|час|година|ώρα|時|时|시간"
)
_PERIODS = _whole_words(
    r"\w*p[eé]r[ií]od\w*|\w*interval\w*|(?:time)?(?:slot|block)|sp|tp|isp|ptu|mtu|okres|dönem|jakso|időszak|"
    r"период|період|時刻コード|コマ|时段"
)
_NAMED_LENGTHS = {
    30: _whole_words(r"half[ _-]?hour\w*|halbstunde|halbe stunde|demi-heure|media hora|halvtimm?e|30 ?min\w*"),
    15: _whole_words(
        r"quarter\w*|qh|viertelstunde|quart|cuarto|quarto|kwartier|kwadrans|čtvrthodina|kvart(?:er)?|15 ?min\w*"
    ),
}
_MINUTES = re.compile(r"(?:\w+[ _])?(?:min\.?|minu+t+\w{0,2}|dakika|perc|минут\w?|分|분)")
_PRICE_UNIT = re.compile(r"[mk]wh|price")


def named_length(name: str) -> int | None:
    return next((length for length, pattern in _NAMED_LENGTHS.items() if pattern.search(name)), None)


def names_hours(name: str) -> bool:
    return bool(_HOURS.search(name)) and not _PERIODS.search(name) and named_length(name) is None


def names_minutes(name: str) -> bool:
    return _MINUTES.fullmatch(name) is not None


def names_periods(name: str) -> bool:
    """Whether a column's name says that it numbers hours or shorter periods."""
    return bool(_HOURS.search(name) or _PERIODS.search(name) or named_length(name)) and not _PRICE_UNIT.search(name)
