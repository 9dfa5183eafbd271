"""What columns of numbered periods are called, in the markets' own languages."""

import re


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
