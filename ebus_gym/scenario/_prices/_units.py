"""What a file's prices are for, and in what money."""

import re
from statistics import median

from ebus_gym.scenario._prices._cells import bare_number
from ebus_gym.scenario._prices._table import PriceTable

_CURRENCY = re.compile(
    r"(?<![a-z])(?:sek|nok|dkk|gbp|usd|pln|chf|czk|huf|ron|jpy|inr|krw|kr)(?![a-z])|(?<=price)(?:dkk|sek)|[£$¥₹]"
)
_PER_EURO = {"sek": 12, "nok": 12, "dkk": 8, "kr": 12, "pln": 5, "ron": 5, "czk": 25, "huf": 400, "inr": 100, "₹": 100}
_PER_EURO |= {"jpy": 170, "¥": 170, "krw": 1600}
"""Roughly, to tell what price is believable."""
_HIGHEST_PER_KWH = 2
"""In euros. No market has had a day above this for most of its hours, but for a crisis."""
_PER_MWH_LAYOUTS = re.compile(r"spot.?price.?(eur|dkk)|day.?ahead.?price|delivery start|elspot|^mtu| mtu")
_MINOR_NAMES = (
    r"(?:eur|euro|us|usd|au)?-?(?:cts?|cents?)|c[eé]ntim\w+|centav\w+|centesim\w+|cent[aeiuy]\w?|ceur|eurc|usc|snt|"
    r"sentti\w*|senti|pence|penny|pennies|gbx|[öøo]e?re|[öø]res?|öre\w*|grosz\w*|rappen|fill[eé]r|hal[eé][rř]\w*|"
    r"bani|paise|paisa|kope[ck]+s?|kuru[sş]|aurar|agorot"
)
_MINOR = re.compile(
    rf"¢|(?<![^\W\d_])(?:{_MINOR_NAMES})(?![^\W\d_])"
    # Single letters count only where they can be nothing else.
    r"|(?<![^\W\d_])(?:c|p|gr)\.? ?[€$£]?(?: ?eur| ?usd)?[ _]?(?:/|per|_)[ _]?[mk]wh|[(\[](?:c|p|c€|€c)[)\]]|c€"
)
_FACTORS = {"mwh": 1e-3, "kwh": 1.0, "cents": 1e-2}


def _stated_unit(texts: list[str]) -> tuple[str | None, bool]:
    """The first text that names one unit of energy decides, and says whether the money is a hundredth."""
    for count, text in enumerate(texts, 1):
        if len(units := set(re.findall("[mk]wh", text.replace("kw h", "kwh").replace("kw·h", "kwh")))) == 1:
            return units.pop(), any(_MINOR.search(each) for each in texts[:count])
    return None, any(_MINOR.search(text) for text in texts)


def per_kwh(table: PriceTable, column: int, unit: str | None, prices: list[float], notes: list[str]) -> float:
    """What to multiply the file's `prices` by. `unit` is the user's word on it."""
    name = table.header[column]
    others = " ".join(cell for cell in table.rows[0][1] if not bare_number(cell))
    titles = table.titles
    for other in table.header:  # another column's unit says nothing of this one's
        titles = titles.replace(other, " ") if len(other) > 1 else titles
    found = _CURRENCY.search(name if "(" in name else f"{name} {others}")
    if found:
        notes.append(
            f"Prices are in {found[0].upper()}. Give the scenario's other costs in it too, or use --exchange-rate."
        )
    stated, minor = _stated_unit([name, others, titles])
    stated = stated or ("mwh" if _PER_MWH_LAYOUTS.search(table.titles) and not minor else None)
    highest = _HIGHEST_PER_KWH * _PER_EURO.get(found[0] if found else "", 1)
    largest, usual = max(map(abs, prices), default=0), median(map(abs, prices or [0]))
    if unit is None and stated is None and not minor:
        if largest > _HIGHEST_PER_KWH:
            raise table.error(
                f"it does not say whether prices such as {largest:g} are per MWh or kWh. Give --unit mwh, kwh or cents."
            )
        notes.append("The file names no unit. No price is above 2, so they were taken as per kWh (--unit).")
    factor = _FACTORS[unit or stated or "kwh"] * (1e-2 if minor and unit != "cents" else 1)
    if minor:
        notes.append("The prices are in hundredths, such as cents, and were divided by 100.")
    contradicts = stated is not None and unit not in (None, stated) and (unit, stated) != ("cents", "kwh")
    if usual * factor > highest and (unit is None or contradicts):
        raise table.error(
            f"most prices come to {usual * factor:g} a kWh or more, which no market has. Give --unit cents or mwh if "
            f"that is what they are{'' if contradicts else ', or --unit kwh to confirm them'}."
        )
    if largest * factor > highest:
        notes.append(f"Prices reach {largest * factor:g} a kWh, which is very high. Check the unit (--unit).")
    elif 0 < largest * factor < 1e-3:
        notes.append(f"No price is above {largest * factor:g} a kWh, which is very low. Check the unit (--unit).")
    return factor
