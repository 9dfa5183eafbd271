"""Which rows and which column of a table hold the wanted prices, and what a kWh costs by them.

A column is taken only if it clearly is the price, and a unit only if it gives prices that some market could have.
"""

import re
from statistics import median

import iso4217

from ebus_gym.errors import InputError
from ebus_gym.imports.prices import cells
from ebus_gym.imports.prices.cells import bare_number, clean, currency_in, says
from ebus_gym.imports.prices.table import Column, Table
from ebus_gym.imports.prices.times import time_columns

_ZONE_NAME = re.compile(r"bzn\|[\w-]+|(?<![a-z0-9])(?:(?:se|no|dk)[1-5]|fi|sys)(?![a-z0-9])")
_ZONE_HEADER = re.compile("area|(?<!time)(?<!time[ _])(?<!zeit)zone|region|bzn|country|mapcode")
_PRICE = re.compile(
    r"price|pris|preis|prix|prijs|preci|prezz|pre[çț]|cost|tarif|(?:/ ?|per.)[mk]wh|eur|[€$£¢]|fiyat|цена|ціна|τιμή|"
    r"価格|プライス|价|가격|(?<![a-z])(?:rates?|lb?mp|rrp|spp|smp|mcp|spot|cena|hinta|hind|kaina|ár|ptf)(?![a-z])"
)
_MAY_BE_PRICE = "total|value|amount|net|gross|retail|import|export|buy|sell|^$"
_NO_PRICE = (
    r"\w*(?:volume|quantity|sequence|demand|consumption)\w*|^(?:row|no\.?|#|year|month|day)$|"
    "id|ptid|index|period|band|slot|tier|code|type|number|nr|load|exchange|fx|mw|kw"
)
_PART_OF_PRICE = r"\w*(?:congestion|loss|surcharge|intraday)\w*|tax|vat|fees?|levy"
_WITH_TAX = r"(?:incl?|excl?|ex|with|without)\W*(?:tax|vat)"
_ENERGY_UNITS = {"mwh": r"mw[ ·⋅*.-]?h|megawatt.?hour|мвт|兆瓦时", "kwh": r"kw[ ·⋅*.-]?h|kilowatt.?hour|квт|千瓦时|/度"}
_MINOR_UNITS = (  # the short forms at the end count only in a unit. C$ is Canada's dollar
    r"(?:eur|euro|us|usd|au)?-?(?:cts?|cents?)|c[eé]ntim\w+|centav\w+|centesim\w+|cent[aeiuy]\w?|ceur|eurc|usc|snt|"
    r"sentti\w*|senti|pence|penny|pennies|gbx|[öøo]e?res?|grosz\w*|rappen|fill[eé]r|hal[eé][rř]\w*|bani|pais[ae]|"
    r"kope[ck]+s?|kuru[sş]|kr[sş]|aurar|agorot|коп(?:[еі]\w+)?|стотинк\w|\w*¢|c€|(?<=[(\[])€?[cp](?=[)\]])|(?!c\$)"
    r"(?:c|p|gr|sen|fils|baisas?|millimes?|mills?|ст)\.? ?[€$£]?(?: ?eur| ?usd)?[ _]?(?:/|per|_)[ _]?(?:[mk]wh|квт)"
)
_HIGHEST_PER_KWH = 2  # in euros. No market has had a day above this for most of its hours, but for a crisis
_NEAR_EURO = (None, "EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD", "$", "dollars")
_NEAR_CROWN = ("kr", "SEK", "NOK", "DKK", "PLN", "RON", "BGN", "BRL", "CNY")  # up to about 12 of these make a euro


def _names_zone(text: str, zone: str) -> bool:
    return bool(zone and re.search(rf"(?<![a-z0-9-]){re.escape(zone)}(?![a-z0-9-])", text))


def _keep_zone(table: Table, zone: str, times: set[int]) -> bool:
    """Drop the rows of other zones. False if `zone` chose no rows, so that it may name a column."""
    others = [column for column in table.columns if column.number not in times and column.name != "sequence"]
    labels = [c for c in others if not c.mostly(bare_number) or says(c.name, "ptid|p?node.?id|location.?id")]
    for column in labels:
        found = [value for value in column.values() if _names_zone(value, zone)]
        if len(found := [value for value in found if value.removeprefix("bzn|") == zone] or found) == 1:
            table.keep([line for line, cell in column.cells.items() if cell == found[0]])
            return True
    moments = list(zip(*(column.cells.values() for column in table.columns if column.number in times), strict=True))
    is_lacking = zone and not any(_names_zone(column.name, zone) for column in table.columns)
    for column in labels:
        are_zones = _ZONE_HEADER.search(column.name) or column.mostly(_ZONE_NAME.match)
        tells_rows_apart = len(column.values()) > 1 and (are_zones or len(set(moments)) < 0.6 * len(moments))
        if tells_rows_apart or (are_zones and is_lacking and column.values()):
            raise table.error(f"choose one of its zones with --zone: {', '.join(column.values()[:40]).upper()}.")
    return False


def _question(table: Table, problem: str, columns: list[Column]) -> InputError:
    return table.error(f"{problem} Choose one with --column: {', '.join(map(Column.label, columns))}.")


def _asked_for(table: Table, wanted: str, columns: list[Column]) -> Column:
    """By its whole name, its number from 1, or a part of its name that no other has."""
    found = [column for column in columns if wanted in (column.name, str(column.number))]
    found = found or [column for column in columns if wanted in column.name and not wanted.isdigit()]
    if len(found) != 1:
        raise _question(table, f"{len(found) or 'no'} columns of prices are called {wanted!r}.", found or columns)
    return found[0]


def _is_zone_s_own(column: Column, zone: str, columns: list[Column]) -> bool:
    """Its name is the zone, and otherwise says only what any price's might. "Mean of DE's neighbours" is not."""
    others = " ".join(other.name for other in columns if not _names_zone(other.name, zone))
    rest = re.sub(rf"{re.escape(zone)}(/\w+)?|\(.*?\)|\[.*?\]|bzn|day|ahead|[mk]wh|per", " ", column.name)
    is_plain = all(says(others, x) or _PRICE.search(x) or currency_in(x) for x in re.findall(r"[^\W\d_]+", rest))
    return is_plain and _names_zone(column.name, zone)


def _clearly_the_price(table: Table, zone: str, numeric: list[Column]) -> Column:
    """The only one, or the only one that says so. Of several currencies the euro's, unless the rate is another's."""
    possible = [c for c in numeric if re.search("(/ ?|per.)[mk]wh", c.name) or not says(c.name, _NO_PRICE)]
    if zone and (len(possible) > 1 or any(_ZONE_NAME.search(column.name) for column in possible)):
        possible = [c for c in possible if c.name == zone] or [c for c in possible if _is_zone_s_own(c, zone, possible)]
    whole = [c for c in possible if not says(re.sub(_WITH_TAX, "", c.name), _PART_OF_PRICE)]
    likely = [column for column in whole if _PRICE.search(column.name) or says(column.name, _MAY_BE_PRICE)]
    by_currency = {currency: column for column in likely if (currency := currency_in(column.name))}
    if "EUR" in by_currency and len(by_currency) == len(likely) and table.options.exchange_rate >= 0.6:
        return by_currency["EUR"]
    if (len(likely) == 1 and _PRICE.search(likely[0].name)) or len(whole) == len(possible) == 1:
        return (likely or whole)[0]
    problem = "several columns may be the price" if len(possible) > 1 else "no column is clearly the price"
    raise _question(table, f"{problem} of {zone.upper()}." if zone else f"{problem}.", numeric)


def choose_prices(table: Table) -> Column:
    """The column of prices. Rows of other zones and of later auctions are dropped from the table."""
    zone, times = clean(table.options.zone or ""), {c.number for kind in time_columns(table.columns) for c in kind}
    if _keep_zone(table, zone, times):
        zone = ""
    elif zone and not _names_zone(table.all_names(), zone) and (zones := _ZONE_NAME.findall(table.all_names())):
        raise table.error(f"it has no zone {zone.upper()}. It has: {', '.join(dict.fromkeys(zones)).upper()}.")
    for column in table.columns:
        if column.name == "sequence" and len(auctions := column.values()) > 1:
            table.notes.append(f"The file has several auctions; {auctions[0]!r} was used.")
            table.keep([line for line, cell in column.cells.items() if cell == auctions[0]])
    if not (numeric := [c for c in table.columns if c.number not in times and c.mostly(bare_number)]):
        raise table.error("found no column of prices.")
    if table.options.column is not None:
        return _asked_for(table, clean(str(table.options.column)), numeric)
    return _clearly_the_price(table, zone, numeric)


def _amounts(table: Table, column: Column) -> dict[int, float]:
    """By line, the cells that are numbers. Most texts prove the column's decimal mark, but 1,234 and 1.234 do not."""
    stored = {line: float(cell) for line, cell in column.cells.items() if isinstance(cell, cells.StoredNumber)}
    texts = {line: bare for line, cell in column.cells.items() if line not in stored and (bare := bare_number(cell))}
    readings: dict[str, dict[int, float]] = {}
    for mark, group in (".,", ",."):
        sound = re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:\{group}\d{{3}})+|\d*)(?:\{mark}\d*)?(?:e[-+]?\d+)?").fullmatch
        readings[mark] = {line: float(x.replace(group, "").replace(mark, ".")) for line, x in texts.items() if sound(x)}
    if table.options.decimal is None and readings["."].keys() == readings[","].keys():
        for line, amount in readings["."].items():
            if amount != readings[","][line] and ("," in texts[line] or not table.commas_separate):
                raise table.error(f"{texts[line]!r} may be a decimal or thousands. Give --decimal '.' or ','.", line)
    return stored | (readings[table.options.decimal] if table.options.decimal else max(readings.values(), key=len))


def _stated(table: Table, column: Column, line: int, usual: float) -> tuple[str | None, int, str | None]:
    """What the file says of its prices: "mwh" or "kwh", how many of them make one of the currency, and the currency."""
    labels = [other.cells[line] for other in table.columns if not bare_number(other.cells[line])]
    declared = [other.cells[line] for other in table.columns if says(other.name, "^(currency|[vw]aluta|währung)$")]
    currencies = map(currency_in, [*declared, column.name, column.cells[line], *labels, table.titles])
    currency, text = next(filter(None, currencies), None), ""
    for more in (f"{column.name} {column.cells[line]}", " ".join(labels), table.titles):  # the nearest word decides
        text, units = f"{text} {more}", [unit for unit, words in _ENERGY_UNITS.items() if re.search(words, more)]
        if unit := units[0] if len(units) == 1 else None:
            break
    if currency == "IDR" and unit == "kwh" and usual < 200:  # Rp also stands for Rappen, of which a kWh costs tens
        return unit, 100, "CHF"
    if not says(text, _MINOR_UNITS):
        is_spot = re.search(rf"{cells.EUROPEAN_EXPORT}|spot.?price.?(eur|dkk)|day.?ahead.?price", table.all_names())
        return unit or ("mwh" if is_spot else None), 1, currency
    if not says(text, "fils") or (currency is None and table.options.unit == "cents"):
        return unit, 1000 if says(text, "baisas?|millimes?|mills?") else 100, currency
    if currency is None or currency not in iso4217.raw_table:
        raise table.error("a dinar has 1,000 fils and a dirham 100. Write KWD fils/kWh, say, or give --unit cents.")
    return unit, 10 ** (iso4217.Currency(currency).exponent or 2), currency


def _believed_factor(table: Table, stated: str | None, minor: int, currency: str | None, sizes: list[float]) -> float:
    """From the file's unit to a kWh. Prices that no market has are refused, unless --unit confirms them."""
    given, rate = table.options.unit, table.options.exchange_rate
    factors = {"mwh": 1e-3 / minor, "kwh": 1 / minor, "cents": 1 / max(minor, 100)}
    factor = factors[given or stated or "kwh"]
    highest = _HIGHEST_PER_KWH / (min(rate, 1) if currency in _NEAR_EURO else rate)
    if rate == 1 and currency not in _NEAR_EURO:
        highest *= 12 if currency in _NEAR_CROWN else float("inf")
    usual, largest = median(sizes) * factor, max(sizes) * factor
    is_confirmed = given and (stated in (None, given) or (given, stated) == ("cents", "kwh"))
    if usual > highest and not is_confirmed:
        cures = [f"--unit {unit}" for unit in factors if median(sizes) * factors[unit] <= highest]
        cures += [f"--exchange-rate {1 / rate:.4g} if yours is upside down"] if rate > 1 else []
        advice = " or ".join([*cures, f"--unit {stated or 'kwh'} to confirm them"])
        raise table.error(f"most prices come to {usual * rate:g} a kWh or more, which no market has. Give {advice}.")
    if largest > highest or (rate != 1 and usual * rate > _HIGHEST_PER_KWH) or 0 < largest * rate < 1e-3:
        level = "very high" if largest * rate > 1e-3 else "very low"
        table.notes.append(f"Prices reach {largest * rate:g} a kWh, which is {level}. Check --unit and any rate.")
    return factor


def per_kwh(table: Table, column: Column, day: set[int]) -> dict[int, float]:
    """By line, the price of a kWh with the exchange rate and the fee. The unit is judged by the lines of one `day`."""
    amounts, options = _amounts(table, column), table.options
    if not (sizes := [abs(amounts[line]) for line in day & amounts.keys()]):
        return {}
    stated, minor, currency = _stated(table, column, min(day & amounts.keys()), median(sizes))
    if options.unit is None and stated is None and minor == 1:
        if max(sizes) > _HIGHEST_PER_KWH:
            raise table.error(f"prices such as {max(sizes):g} may be per MWh or kWh. Give --unit mwh, kwh or cents.")
        table.notes.append("The file names no unit. No price is above 2, so they were taken as per kWh (--unit).")
    if minor > 1:
        table.notes.append(f"The prices are in a minor unit, such as cents, and were divided by {minor}.")
    if options.exchange_rate != 1 or options.fee_per_kwh:
        change = f"were multiplied by {options.exchange_rate:g}, and then got a fee of {options.fee_per_kwh:g} a kWh"
        table.notes.append(f"Prices are in {currency or 'no named currency'}, and {change}.")
    table.currency = currency if options.exchange_rate == 1 else None
    if table.currency not in (None, "EUR"):
        table.notes.append(f"Prices are in {currency}. Give the scenario's other costs in it too, or --exchange-rate.")
    factor = _believed_factor(table, stated, minor, currency, sizes) * options.exchange_rate
    return {line: amount * factor + options.fee_per_kwh for line, amount in amounts.items()}
