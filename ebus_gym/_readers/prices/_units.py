"""What a file's prices are for, in what money, and whether they can be believed."""

import re
from dataclasses import dataclass
from statistics import median

from ebus_gym._readers.prices._cells import bare_number
from ebus_gym._readers.prices._currencies import (
    EURO,
    FRANC,
    Currency,
    currency_in_label,
    currency_in_prose,
    currency_of_hundredths,
    split_amount,
)
from ebus_gym._readers.prices._options import ReadOptions
from ebus_gym._readers.prices._table import PriceTable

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
