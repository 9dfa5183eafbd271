"""What one cell of a price table says: a date, a time, the number of a period, an amount or a currency.

Every text here is in lower case, as `clean` leaves it. A function gives None for a cell that is not of its kind.
"""

import re
import unicodedata
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import dateutil.parser
import iso4217

MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
MISSING = frozenset(("", "-", "n/a", "n/e", "na", "nan", "null", "none", "#n/a"))
EUROPEAN_EXPORT = r"\bmtu|elspot|delivery start"  # ENTSO-E's and Nord Pool's: day before month, and per MWh

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    r"(?<![\d./])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|20\d\d(?:0[1-9]|1[0-2])[0-3]\d"
    rf"|\d\d?\.?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}})(?![./]?\d)"
)
_MADE_ON = r"(?:export|updat|creat|generat|print|publish|download|retriev|erstellt|as of|\bstand\b)\w*(?: on| at| am)?"
_MOMENT = (
    rf"(?:(?P<date>{DATE})(?:,? |t))?"
    r"(?P<hour>[0-3]?\d|4[0-7])(?::(?P<minute>[0-5]\d)(?::(?P<second>\d\d)(?:\.\d+)?)?|(?= ?[ap]m)) ?(?P<half>[ap]m)?"
    r" ?(?P<offset>z|utc|gmt|\+[01]\d(?::?\d\d)?|(?(date)-(?:0\d|1[0-2]):?[03]0(?!:)|(?!)))?"  # else - begins an end
    r" ?(?:\(?[a-z]{1,3}t\)?)?(?: ?(?:-|to) ?(?P<end>.+))?"
)
_OTHER_CLOCK = r"(?<![\d.:/])(?:klo? |kl\. ?)?(\d\d?)[.h]([0-5]\d)(?:\.00)?(?![\d./])"  # as in klo 6.30 or 06h30

HOUR_WORDS = (
    r"(?:delivery|trading|opr)?hour(?:s|ending)?|hr|he|h|time|timme|(?:liefer)?stunde|std|heures?|horas?|or[ae]|óra|"
    r"uur|godz|godzina|hodina|saat|tunti|tund|stunda|valanda|sat|ura|час|година|ώρα|時|时|시간"
)
PERIOD_WORDS = (
    r"\w*p[eé]r[ií]od\w*|\w*interval\w*|(?:time)?(?:slot|block)|sp|tp|isp|ptu|mtu|okres|dönem|jakso|időszak|"
    r"период|період|時刻コード|コマ|时段|min|minu+t+\w{0,2}|dakika|perc|минут\w?|分|분"
)
LENGTH_WORDS = {
    30: r"half[ _-]?hour\w*|halbstunde|halbe stunde|demi-heure|media hora|halvtimm?e|30 ?min\w*",
    15: r"quarter\w*|qh|viertelstunde|quart|[cq]uarto|kwartier|kwadrans|čtvrthodina|kvart(?:er)?|15 ?min\w*",
}

_SIGNS = (  # each currency, and then its signs. Those without an ISO 4217 code stand for several
    "EUR € euro euros евро; GBP £ p pence; USD us$; CAD c$; AUD a$; BRL r$; CHF fr rappen; PLN zł zl gr; CZK kč kc; "
    "HUF ft; RON lei; BGN лв lv; HRK kn; TRY ₺ tl; UAH ₴ грн; RUB ₽ руб; INR ₹; JPY 円 yen; CNY 元 rmb yuan; ILS ₪; "
    "KRW ₩ 원; IDR rp; MYR rm; ZAR r; THB ฿; PHP ₱; VND ₫; NGN ₦; kr kroner kronor øre öre ore oere; $; dollars; ¥; rs"
)
_CURRENCIES = {currency.code.lower(): currency.code for currency in iso4217.Currency}
_CURRENCIES |= {sign.lower(): signs.split()[0] for signs in _SIGNS.split(";") for sign in signs.split()}
_ALSO_WORDS = "all|top|fr|gr|kn|lv|p|r|rm|rp|rs"  # these are currencies only in a unit, as in Rs/MWh
_SIGN = "|".join(re.escape(sign) for sign in _CURRENCIES if sign not in _ALSO_WORDS.split("|"))
_CURRENCY_PLACES = (
    rf"(?:(?<![^\W\d_])|price)({_SIGN}|{_ALSO_WORDS})[. $_]*(?:/|per|pro)?[ _]?(?:[mk]w|mega|kilo|[мк]вт)",  # a unit
    rf"(?:[(\[_]|price ?|\bin |currency:? )({_SIGN})(?![^\W\d_])",  # after a bracket or a word that announces it
    rf"(?<![^\W\d_])({_SIGN})\.?$|(?![^\W円元원])({_SIGN})",  # last in its text, or a symbol
)


class StoredNumber(str):
    """A workbook's number. Its decimal mark is a point, whatever mark the texts around it have."""


class Moment(NamedTuple):
    date: str  # as written, or empty
    clock: timedelta = timedelta()  # after midnight
    offset: timedelta | None = None  # from UTC
    length: timedelta = timedelta()  # of a range such as 06:00 - 07:00

    def until(self, end: "Moment") -> timedelta:
        """Round the clock. An end such as 06:59 means up to 07:00."""
        return (end.clock + MINUTE * (end.clock // MINUTE % 5 == 4) - self.clock) % DAY or DAY


def clean(cell: str) -> str:
    """Lower case, with plain spaces and dashes."""
    cell = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", cell).replace("\u200b", ""))
    return " ".join(cell.lower().removeprefix("'").split())


def says(text: str, *words: str) -> bool:
    """Whether the text has one of `words`, which are patterns, with no letter beside it."""
    return re.search(rf"(?<![^\W\d_])(?:{'|'.join(words)})(?![^\W\d_])", text) is not None


def utc_offset(text: str) -> timedelta:
    """Of "+01:00", "-5" or "z"."""
    match = re.search(r"([-+])([01]?\d):?([0-5]\d)?", text)
    return int(f"{match[1]}1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE) if match else timedelta()


@lru_cache(4096)
def parse_moment(cell: str) -> Moment | None:
    """A time to the nearest minute, or a range of times. A date alone is its own midnight."""
    if re.fullmatch(DATE, cell):
        return Moment(cell)
    cell = re.sub(r"^(\d\d?) ?- ?(\d\d?)$", r"\1:00-\2:00", cell)
    if ":" not in cell and not re.fullmatch(r"[\d.]*\D*", cell):  # with no other digits, 06.30 may be a price
        cell = re.sub(_OTHER_CLOCK, r"\1:\2", cell)
    if not (match := re.fullmatch(_MOMENT, cell)):
        return None
    hour = int(match["hour"]) % 12 + 12 * (match["half"] == "pm") if match["half"] else int(match["hour"])
    clock = hour * HOUR + (int(match["minute"] or 0) + round(int(match["second"] or 0) / 60)) * MINUTE
    start = Moment(match["date"] or "", clock, utc_offset(match["offset"]) if match["offset"] else None)
    if match["end"] is None:
        return start
    return start._replace(length=start.until(end)) if (end := parse_moment(match["end"])) else None


def tells_time(cell: str) -> bool:
    """Whether a cell has a time of day. Databases write a mere date as its midnight."""
    return (moment := parse_moment(cell)) is not None and bool(moment.clock or moment.length or not moment.date)


@lru_cache(4096)
def parse_date(date: str, day_first: bool) -> datetime | None:
    """Its midnight. A date with dots always has the day before the month."""
    day_first = (day_first or "." in date) and not date[:4].isdigit()
    try:
        day: datetime = dateutil.parser.parse(re.sub("([a-z]{3})[a-z]+", r"\1", date), dayfirst=day_first)
    except ValueError:
        return None
    return day if 1970 < day.year < 3000 else None


def days_named(text: str) -> list[str]:
    """The dates in a title or heading, but for that on which the file was made."""
    return re.findall(DATE, re.sub(rf"{_MADE_ON}\W*{DATE}", "", text))


def period_number(cell: str) -> int | None:
    """As in 7, H07, 7.0, a spreadsheet's 1.20E+01, H1Q1 for the first quarter hour, or 3B for a repeated hour."""
    if re.fullmatch(r"\d(?:\.\d+)?e\+?0?[0-2]", cell):
        cell = f"{float(cell):g}"
    if match := re.fullmatch(r"h(\d\d?) ?q([1-4])", cell):
        return 4 * (int(match[1]) - 1) + int(match[2])
    match = re.fullmatch(r"(?:(?:hour|period|h|he|q|qh|p|sp) ?)?(\d{1,3})(?:[.,]0*| ?[abh*])?", cell)
    return int(match[1]) if match else None


def names_periods(name: str) -> bool:
    """Whether a column's name says that it numbers hours or shorter periods."""
    return says(name, HOUR_WORDS, PERIOD_WORDS, *LENGTH_WORDS.values()) and not re.search("[mk]wh|pr(ice|e?is)", name)


@lru_cache(4096)
def bare_number(cell: str) -> str | None:
    """A number without its currency, spaces and brackets. Its dots and commas are still in it."""
    bare = re.sub(rf"(?<![a-z])(?:{_SIGN})\.?(?![a-z])", "", re.sub("[ '’]", "", cell))
    bare = re.sub(r"^\((.+)\)$|^(\d.*)-$", lambda negative: f"-{negative[1] or negative[2]}", bare)
    is_number = re.fullmatch(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?", bare) and not re.fullmatch(DATE, cell)
    return bare if is_number else None


def currency_in(text: str) -> str | None:
    """The currency that a text names. It must stand where one would, as "try" or "pen" may be just a word."""
    matches = (re.search(place, text) for place in _CURRENCY_PLACES)
    return next((_CURRENCIES[match[1] or match[2]] for match in matches if match), None)
