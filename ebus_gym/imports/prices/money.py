"""Which column holds the prices. One is taken only if it clearly does."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from statistics import median

from ebus_gym.errors import InputError, did_you_mean
from ebus_gym.imports.prices.cells import (
    EURO,
    FRANC,
    MISSING,
    Currency,
    NumericCell,
    ReadOptions,
    bare_number,
    currency_in_label,
    currency_in_prose,
    currency_of_hundredths,
    decimal_mark,
    names_periods,
    parse_number,
    period_number,
    split_amount,
    without_currency,
)
from ebus_gym.imports.prices.table import PriceTable

# PART: What a file's prices are for, in what money, and whether they can be believed.

_HIGHEST_PER_KWH = 2
"""In euros. No market has had a day above this for most of its hours, but for a crisis."""
_PER_MWH_LAYOUTS = re.compile(r"spot.?price.?(eur|dkk)|day.?ahead.?price|delivery start|elspot|^mtu| mtu")
_ENERGY_UNITS = {
    "mwh": re.compile(r"mw[ ·⋅*.-]?h|megawatt[ -]?hour|мвт|兆瓦时"),
    "kwh": re.compile(r"kw[ ·⋅*.-]?h|kilowatt[ -]?hour|квт|千瓦时|/度"),
}
_CURRENCY_HEADER = re.compile(r"currency|valuta|währung|waluta|devise|moneda|moeda|měna")
_MINOR_NAMES = (
    r"(?:eur|euro|us|usd|au)?-?(?:cts?|cents?)|c[eé]ntim\w+|centav\w+|centesim\w+|cent[aeiuy]\w?|ceur|eurc|usc|snt|"
    r"sentti\w*|senti|pence|penny|pennies|gbx|[öøo]e?re|[öø]res?|öre\w*|grosz\w*|rappen|fill[eé]r|hal[eé][rř]\w*|"
    r"bani|paise|paisa|kope[ck]+s?|kuru[sş]|kr[sş]|aurar|agorot|коп|копе\w+|копій\w+|стотинк\w"
)
_MINOR = re.compile(
    rf"¢|(?<![^\W\d_])(?:{_MINOR_NAMES})(?![^\W\d_])"
    # Short forms count only where they can be nothing else. C$ is Canada's dollar.
    r"|(?<![^\W\d_])(?!c\$)(?:c|p|gr|sen|fils|baisas?|millimes?|mills?|ст)"
    r"\.? ?[€$£]?(?: ?eur| ?usd)?[ _]?(?:/|per|_)[ _]?(?:[mk]wh|квт)"
    r"|[(\[](?:c|p|c€|€c)[)\]]|c€"
)
_THOUSANDTHS = re.compile("baisa|mill")
_FILS_IN = {"AED": 100, "YER": 100, "BHD": 1000, "IQD": 1000, "JOD": 1000, "KWD": 1000}
_RP_PER_KWH = re.compile(r"(?<![a-z])rp\.? ?(?:/|pro|per) ?kwh")
_MOST_RAPPEN = 200
"""Rp stands for Swiss Rappen, of which a kWh costs tens, and for rupiah, of which it costs about a thousand."""
_UNITS = ("mwh", "kwh", "cents")


@dataclass(frozen=True)
class Sample:
    """What is judged of a file."""

    cells: list[str]
    """A row of the wanted day."""
    prices: list[float]
    """Of that day."""
    nearby_prices: list[float]
    """With those of the days beside it."""


@dataclass(frozen=True)
class _Stated:
    """What the file says of its prices."""

    unit: str | None
    minor: int | None
    """If they are in a minor unit: how many of it make one of the currency."""
    currency: Currency | None

    def factor(self, unit: str) -> float:
        """To whole money for a kWh, if the prices are in `unit`."""
        return (1e-3 if unit == "mwh" else 1.0) * (1 / (self.minor or (100 if unit == "cents" else 1)))


def _stated_unit(texts: list[str]) -> tuple[str | None, str | None]:
    """The first text that names one unit of energy decides. Also returns the minor unit of money, if there is one."""
    unit = None
    for count, text in enumerate(texts, 1):
        if len(units := [unit for unit, pattern in _ENERGY_UNITS.items() if pattern.search(text)]) == 1:
            unit, texts = units[0], texts[:count]
            break
    return unit, next((match[0] for text in texts if (match := _MINOR.search(text))), None)


def _minor_in_one(table: PriceTable, minor: str, currency: Currency | None, given_unit: str | None) -> int:
    if not minor.startswith("fils"):
        return 1000 if _THOUSANDTHS.match(minor) else 100
    if (count := _FILS_IN.get(currency.name if currency else "")) is None and given_unit != "cents":
        raise table.error(
            "a dirham has 100 fils and a dinar 1,000. Name the currency in the header, as in KWD fils/kWh, "
            "or give --unit cents for hundredths."
        )
    return count or 100


def _stated(table: PriceTable, column: int, cells: list[str], usual_price: float, given_unit: str | None) -> _Stated:
    name, titles = table.header[column], table.titles
    others = [cell for cell in cells if not bare_number(cell)]
    for other in sorted(table.header, key=len, reverse=True):  # another column's unit says nothing of this one's
        titles = titles.replace(other, " ") if len(other) > 1 else titles
    texts = [name, " ".join(others), titles]
    unit, minor = _stated_unit(texts)
    if (
        unit == "kwh"
        and usual_price < _MOST_RAPPEN
        and _RP_PER_KWH.search(next(filter(_ENERGY_UNITS["kwh"].search, texts)))
    ):
        return _Stated(unit, 100, FRANC)
    if unit is None and not minor and _PER_MWH_LAYOUTS.search(table.titles):
        unit = "mwh"
    declared = [cell for head, cell in zip(table.header, cells, strict=True) if _CURRENCY_HEADER.fullmatch(head)]
    currencies = (
        *map(currency_in_label, declared),  # a row's own currency outweighs the header's
        currency_in_label(name),
        split_amount(cells[column].replace(" ", ""))[1],
        *map(currency_in_prose, [*others, titles]),
        currency_of_hundredths(minor or ""),
    )
    currency = next(filter(None, currencies), None)
    return _Stated(unit, _minor_in_one(table, minor, currency, given_unit) if minor else None, currency)


def _highest(currency: Currency | None, exchange_rate: float) -> float:
    """The highest believable price of a kWh in the file's money: so in its currency, or after the exchange rate."""
    per_euro = 1 if currency is None else currency.per_euro
    return _HIGHEST_PER_KWH * max(per_euro, 1 / exchange_rate)


def _refuse_unbelievable(table: PriceTable, stated: _Stated, usual: float, options: ReadOptions) -> None:
    """Unless `--unit` confirms the prices. Each unit that the message offers is then accepted."""
    rate, own_unit = options.exchange_rate, stated.unit or "kwh"
    confirmed = options.unit is not None and (
        stated.unit in (None, options.unit) or (options.unit, stated.unit) == ("cents", "kwh")
    )
    if confirmed:
        return
    price = usual * stated.factor(options.unit or own_unit)
    highest = _highest(stated.currency, rate)
    problem = f"most prices come to {price * rate:g} a kWh or more, which no market has."
    if price > highest and options.unit is not None:
        raise table.error(f"{problem} The file itself says --unit {own_unit}.")
    if price > highest:
        fitting = [unit for unit in _UNITS if usual * stated.factor(unit) <= highest]
        cures = [f"--unit {' or '.join(fitting)} if that is what they are"] if fitting else []
        if stated.currency is None or stated.currency.name == "$":
            cures.append("--exchange-rate if they are in a weak currency")
        raise table.error(f"{problem} Give {', or '.join([*cures, f'--unit {own_unit} to confirm them'])}.")
    per_euro = 1 if stated.currency is None else stated.currency.per_euro
    if price * rate > _HIGHEST_PER_KWH and per_euro > 2 and per_euro / 2 < rate < per_euro * 2:
        raise table.error(
            f"{problem} Prices are multiplied by the exchange rate, so it may be upside down. "
            f"Give --exchange-rate {1 / rate:.4g}, or --unit {own_unit} to confirm them."
        )


def _currency_notes(currency: Currency | None, rate: float) -> list[str]:
    if rate != 1:
        named = "" if currency is None else f" are in {currency.name}, and"
        return [f"Prices{named} were multiplied by {rate:g} (--exchange-rate)."]
    if currency is None or currency == EURO:
        return []
    return [f"Prices are in {currency.name}. Give the scenario's other costs in it too, or use --exchange-rate."]


def _doubts(currency: Currency | None, usual: float, largest: float, rate: float) -> list[str]:
    """`usual` and `largest` are for a kWh, in the file's money."""
    check = "Check the unit (--unit)" if rate == 1 else "Check the unit (--unit) and --exchange-rate"
    if largest > _highest(currency, rate):
        return [f"Prices reach {largest * rate:g} a kWh, which is very high. {check}."]
    if rate != 1 and usual * rate > _HIGHEST_PER_KWH:
        return [f"Most prices come to {usual * rate:g} a kWh or more, which only a weak currency explains. {check}."]
    if 0 < largest * rate < 1e-3:
        return [f"No price is above {largest * rate:g} a kWh, which is very low. {check}."]
    return []


def per_kwh(table: PriceTable, column: int, sample: Sample, options: ReadOptions, notes: list[str]) -> float:
    """What to multiply the file's prices by, with the exchange rate."""
    largest, usual = max(map(abs, sample.prices), default=0), median(map(abs, sample.prices or [0]))
    stated, rate = _stated(table, column, sample.cells, usual, options.unit), options.exchange_rate
    notes += _currency_notes(stated.currency, rate)
    if options.unit is None and stated.unit is None and not stated.minor:
        if (nearby := max(map(abs, sample.nearby_prices), default=0)) > _HIGHEST_PER_KWH:
            raise table.error(
                f"it does not say whether prices such as {nearby:g} are per MWh or kWh. Give --unit mwh, kwh or cents."
            )
        notes.append("The file names no unit. No price is above 2, so they were taken as per kWh (--unit).")
    if stated.minor:
        notes.append(f"The prices are in a minor unit, such as cents, and were divided by {stated.minor}.")
    _refuse_unbelievable(table, stated, usual, options)
    factor = stated.factor(options.unit or stated.unit or "kwh")
    notes += _doubts(stated.currency, usual * factor, largest * factor, rate)
    return factor * rate


# PART: Which rows of a price table belong to the wanted zone.

ZONE_NAME = re.compile(r"bzn\|[\w-]+|(?<![a-z0-9])(?:(?:se|no|dk)[1-5]|fi|sys)(?![a-z0-9])")
_ZONE_HEADER = re.compile(r"area|zone|region|bzn|country|mapcode")
_NODE_ID_HEADER = re.compile(r"(?<![a-z])(ptid|p?node.?id|location.?id)(?![a-z])")


def names_zone(text: str, zone: str) -> bool:
    return re.search(rf"(?<![a-z0-9-]){re.escape(zone)}(?![a-z0-9-])", text) is not None


def _distinct(table: PriceTable, column: int) -> list[str]:
    return sorted({cells[column] for _, cells in table.rows} - {""})


def _only(table: PriceTable, column: int, value: str) -> PriceTable:
    return replace(table, rows=[row for row in table.rows if row[1][column] == value])


def _zone_columns(table: PriceTable, zone: str | None, times: set[int]) -> list[int]:
    """Those that say they name zones; or else any labels that hold the zone, or tell rows of one time apart."""
    others = [column for column in range(len(table.header)) if column not in times and _distinct(table, column)]
    labels = [column for column in others if not table.mostly(column, bare_number)]
    declared = [c for c in labels if _ZONE_HEADER.search(table.header[c]) or table.mostly(c, ZONE_NAME.fullmatch)]
    labels += [column for column in others if _NODE_ID_HEADER.search(table.header[column])]
    holding = [column for column in labels if zone in _distinct(table, column)]
    if holding or declared:
        return holding or declared
    moments = {tuple(cells[column] for column in sorted(times)) for _, cells in table.rows}
    times_repeat = len(moments) < 0.6 * len(table.rows)
    return [c for c in labels if times_repeat and len(_distinct(table, c)) > 1 and table.header[c] != "sequence"]


def select_rows(table: PriceTable, zone: str | None, times: set[int], notes: list[str]) -> tuple[PriceTable, bool]:
    """The zone's rows, and whether `zone` was used to choose them. Else it may name a column."""
    columns, chosen = _zone_columns(table, zone, times), False
    if columns:
        values = [(column, value) for column in columns for value in _distinct(table, column)]
        found = [pair for pair in values if zone is not None and names_zone(pair[1], zone)]
        found, chosen = [pair for pair in found if pair[1].removeprefix("bzn|") == zone] or found, bool(found)
        if zone is None or (not found and any(names_zone(name, zone) for name in table.header)):
            found = values
        if not found or sum(column == found[0][0] for column, _ in found) > 1:
            zones = ", ".join(_distinct(table, columns[0])[:40]).upper()
            raise table.error(f"choose one of its zones with --zone: {zones}. --column chooses among its columns.")
        table = _only(table, *found[0])
    if "sequence" in table.header:
        sequences = _distinct(table, table.header.index("sequence"))
        if len(sequences) > 1:
            notes.append(f"The file has several auctions; {sequences[0]!r} was used.")
            table = _only(table, table.header.index("sequence"), sequences[0])
    return table, chosen


# PART: Which column holds the prices. One is taken only if it clearly does.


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
