"""Which column holds the prices. One is taken only if it clearly does."""

import re
from collections.abc import Callable, Iterable

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym._readers.prices._cells import MISSING, NumericCell, bare_number, decimal_mark, parse_number, period_number
from ebus_gym._readers.prices._currencies import EURO, currency_in_label, without_currency
from ebus_gym._readers.prices._period_names import names_periods
from ebus_gym._readers.prices._rows import ZONE_NAME, names_zone
from ebus_gym._readers.prices._table import PriceTable


def _words(pattern: str) -> str:
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


_PRICE = re.compile(
    r"price|pris|preis|prix|prijs|preci|prezz|cost|tarif|/ ?[mk]wh|per.[mk]wh|eur|[€$£¢]|"
    r"pre[çț]o?|fiyat|цена|ціна|τιμή|価格|プライス|价|가격|"
    + _words("rates?|l[b]?mp|rrp|spp|smp|mcp|spot|cena|hinta|hind|kaina|ár|ptf")
)
_PER_ENERGY = re.compile(r"(/ ?|per.)[mk]wh")
_MAY_BE_PRICE = re.compile(_words("total|value|amount|net|gross|retail|import|export|buy|sell") + "|^$")
_NO_PRICE = re.compile(
    r"intraday|volume|quantity|sequence|demand|consumption|^(row|no\.?|#|year|month|day)$|"
    + _words("id|ptid|index|period|band|slot|tier|code|type|number|nr|load|exchange|fx|mw|kw")
)
_PART_OF_PRICE = re.compile(r"congestion|loss|surcharge|" + _words("tax|vat|fees?|levy"))
_WITH_TAX = re.compile(r"(incl|excl|ex|inc|with|without)\W*(tax|vat)")
_PLAIN_WORDS = re.compile(r"\(.*?\)|\[.*?\]|bzn|day|ahead|spot|price|pris|preis|prix|[mk]wh|per")
_LOWEST_EURO_RATE = 0.6


def column_name(table: PriceTable, column: int) -> str:
    return table.header[column].upper() or f"column {column + 1}"


def _question(table: PriceTable, problem: str, columns: Iterable[int]) -> InputError:
    return table.error(f"{problem} Choose one with --column: {', '.join(column_name(table, c) for c in columns)}.")


def _asked_for(table: PriceTable, wanted: str, numeric: list[int]) -> int:
    """By its whole name, a part that no other has, or its number from 1."""
    header, number = table.header, wanted.removeprefix("column ")
    found = [c for c in range(len(header)) if header[c] == wanted]
    found = (
        found or [c for c in range(len(header)) if str(c + 1) == number] or [c for c in numeric if wanted in header[c]]
    )
    if not found:
        raise _question(table, f"it has no column {wanted!r}.{did_you_mean(wanted, header)}", numeric)
    if len(found) > 1:
        raise _question(table, f"several columns are called {wanted!r}; a number from 1 works too.", found)
    if found[0] not in numeric:
        raise _question(table, f"{column_name(table, found[0])} holds no prices.", numeric)
    return found[0]


def _is_zone_s_own(table: PriceTable, column: int, zone: str, numeric: list[int]) -> bool:
    """Its name is the zone, and otherwise says only what any price column might. "Mean of DE's neighbours" is not."""
    rest = _PLAIN_WORDS.sub(" ", re.sub(rf"{re.escape(zone)}(/\w+)?", " ", without_currency(table.header[column])))
    elsewhere = " ".join(table.header[other] for other in numeric if not names_zone(table.header[other], zone))
    return set(re.findall(r"[^\W\d_]+", rest)) <= set(re.findall(r"[^\W\d_]+", elsewhere))


def _of_zone(table: PriceTable, zone: str, free: list[int], numeric: list[int]) -> list[int]:
    header = table.header
    named = [column for column in free if names_zone(header[column], zone)]
    if not named:
        others = ZONE_NAME.findall(" ".join(header)) or ZONE_NAME.findall(table.titles)
        if others and not names_zone(table.titles, zone):
            raise table.error(f"it has no zone {zone.upper()}. It has: {', '.join(dict.fromkeys(others)).upper()}.")
        if len(numeric) > 1:
            raise _question(table, f"it has no zone {zone.upper()}.", numeric)
    if len(numeric) <= 1:
        return numeric
    if not set(named) & set(numeric):
        raise table.error(f"the column {header[named[0]]!r} holds no prices.")
    own = [column for column in named if column in numeric and _is_zone_s_own(table, column, zone, numeric)]
    if not own:
        raise _question(table, f"no column is clearly that of {zone.upper()} itself.", numeric)
    return own


def _is_no_price(name: str) -> bool:
    if "intraday" not in name and _PER_ENERGY.search(name):
        return False
    return _NO_PRICE.search(name) is not None


def _numbers_periods(table: PriceTable, column: int) -> bool:
    name = table.header[column]
    return names_periods(name) and not _PRICE.search(name) and table.mostly(column, period_number)


def _clearly_the_price(header: list[str], columns: list[int], prefer_euro: bool) -> int | None:
    """The only one, or the only one that says so."""
    whole = [c for c in columns if not _PART_OF_PRICE.search(_WITH_TAX.sub("", header[c]))]
    likely = [c for c in whole if _PRICE.search(header[c]) or _MAY_BE_PRICE.search(header[c])]
    if prefer_euro and len({without_currency(header[c]) for c in likely}) == 1:
        likely = [c for c in likely if currency_in_label(header[c]) == EURO] or likely
    if len(likely) == 1 and _PRICE.search(header[likely[0]]):
        return likely[0]
    return whole[0] if len(whole) == len(columns) == 1 else None


def price_column(table: PriceTable, zone: str | None, wanted: str | None, taken: set[int], exchange_rate: float) -> int:
    """`wanted` names it. Else `zone`, if it chose no rows, is matched against the header.

    Of several currencies the euro is taken, unless the exchange rate looks meant for a weaker one.
    """
    header = table.header
    free = [column for column in range(len(header)) if column not in taken]
    numeric = [column for column in free if table.mostly(column, bare_number)]
    if not numeric:
        raise table.error("found no column of prices.")
    possible = [
        column for column in numeric if not _is_no_price(header[column]) and not _numbers_periods(table, column)
    ]
    if wanted is not None:
        column = _asked_for(table, wanted, numeric)
        if zone is not None and ZONE_NAME.search(table.titles) and not names_zone(table.titles, zone):
            _of_zone(table, zone, free, [column])  # refuses a zone that the file lacks
        return column
    if zone is not None:
        exact = [column for column in numeric if header[column] == zone]
        possible = exact or _of_zone(table, zone, free, possible)
    found = _clearly_the_price(header, possible, prefer_euro=exchange_rate >= _LOWEST_EURO_RATE)
    if found is None:
        problem = "several columns may be the price." if len(possible) > 1 else "no column is clearly the price."
        raise _question(table, problem, numeric)
    return found


def number_reader(table: PriceTable, column: int, decimal: str | None) -> Callable[[str, int], float | None]:
    """Reads a cell of the column, given its line. The column's texts settle the decimal mark."""
    texts = {cells[column] for _, cells in table.rows if not isinstance(cells[column], NumericCell)}
    bares = {bare for cell in texts if (bare := bare_number(cell))}
    marks = sorted(mark for bare in bares if (mark := decimal_mark(bare)))
    if decimal is None and marks:
        decimal = marks[len(marks) // 2]
    elif decimal is None and table.delimiter == "," and not any("," in bare for bare in bares):
        decimal = "."

    def read(cell: str, line: int) -> float | None:
        if cell in MISSING:
            return None
        if isinstance(cell, NumericCell):
            return float(cell)
        bare = bare_number(cell) or "?"
        if decimal is None and re.search("[.,]", bare):
            raise table.error(f"{cell!r} may be a decimal or thousands. Give --decimal with '.' or ','.", line)
        try:
            return parse_number(bare, decimal or ".")
        except ValueError as error:
            raise table.error(
                f"the price {cell!r} is not a number with {decimal or '.'!r} for decimals.", line
            ) from error

    return read
