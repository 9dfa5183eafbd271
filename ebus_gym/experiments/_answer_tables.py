"""The tables with which a sweep opens: what to buy, and what a year costs."""

from typing import Any

from ebus_gym.experiments._sweep import Values, hashable, settings_text, value_text
from ebus_gym.experiments._tables import NOTHING, Table, interval
from ebus_gym.experiments._target import shortfall_share, stranded_a_day

_MOST_CLOSE = 10
"""For each answer."""
_UNPRICED = "Equipment is free here. Add an [equipment] table to the scenario for a year's cost and what to buy."
_YEAR_PARTS = {"equipment": "Equipment", "charging": "Charging", "service": "Service"}


def thousands(cost: float, width: float | None = None, sign: str = "") -> str:
    return interval(cost / 1000, None if width is None else width / 1000, 1, sign)


def _cells(values: Values, keys: list[str]) -> list[str]:
    return [value_text(values[key]) for key in keys]


def _target_text(target: dict[str, Any], is_town: bool) -> str:
    punctuality = target["min_punctuality"]
    limits = [
        *([] if punctuality is None else [f"punctuality at least {punctuality:g}"]),
        f"at most {target['max_stranded']:g} {'stranded buses a day' if is_town else 'of the days flat'}",
        f"lowest charge at least {target['min_soc']:g}",
        *([f"at most {100 * target['max_shortfall']:g}% of the energy lacking by morning"] if is_town else []),
    ]
    return ", ".join(limits)


def _service_cells(agent: dict[str, Any]) -> list[str]:
    punctuality = interval(agent["mean"].get("punctuality"), None, 3)
    return [punctuality, f"{stranded_a_day(agent):.3g}", f"{agent['lowest_soc']:.3f}"]


def _cheapest(summary: dict[str, Any], answers: list[dict[str, Any]], is_town: bool) -> Table:
    """For answers with the same conditions."""
    conditions, rows = answers[0]["conditions"], []
    keys = [key for key in summary["keys"] if key not in conditions]
    cases = {hashable(case["values"]): case for case in summary["cases"]}
    header = ["Agent", *keys, "Chargers", "Grid kW", "A year, thousands", "Punctual", "Stranded", "Lowest charge"]
    for answer in answers:
        if answer["values"] is None:
            rows.append([answer["agent"], "none meets it", *[NOTHING] * (len(header) - 2)])
            continue
        bought, year = answer["bought"], answer["year"]
        figures = [str(bought["chargers"]), f"{bought['grid_kw']:.0f}", thousands(year["cost"], year["ci95"])]
        service = _service_cells(cases[hashable(answer["values"])]["agents"][answer["agent"]])
        rows.append([answer["agent"], *_cells(answer["values"], keys), *figures, *service])
    where = f" with {', '.join(settings_text(conditions))}" if conditions else ""
    return Table(f"The cheapest{where} that gives {_target_text(answers[0]['target'], is_town)}", header, rows)


def _within_noise(summary: dict[str, Any]) -> Table:
    chosen, keys = [answer for answer in summary["answers"] if answer["values"]], summary["keys"]
    rows = [
        [answer["agent"], *_cells(other["values"], keys), thousands(other["difference"], other["ci95"], "+")]
        for answer in chosen
        for other in answer["within_noise"][:_MOST_CLOSE]
    ]
    if rows or not chosen:
        title = "Within the noise of the cheapest: these meet the target too, and are not clearly dearer"
        return Table(title, ["Agent", *keys, "Extra a year, thousands"], rows)
    if any(answer["year"]["ci95"] is None for answer in chosen):
        return Table("One day gives no interval, so other combinations may be as cheap. Raise --seeds.", [], [])
    return Table("Every other combination that meets the target is clearly dearer.", [], [])


def _is_town(summary: dict[str, Any]) -> bool:
    return any("stranded" in agent["mean"] for case in summary["cases"] for agent in case["agents"].values())


def answer_tables(summary: dict[str, Any]) -> list[Table]:
    if not any(case["equipment"] for case in summary["cases"]):
        return [Table(_UNPRICED, [], [])] if summary["scenario"] else []
    by_conditions: dict[Any, list[dict[str, Any]]] = {}
    for answer in summary["answers"]:
        by_conditions.setdefault(hashable(answer["conditions"]), []).append(answer)
    tables = [*(_cheapest(summary, own, _is_town(summary)) for own in by_conditions.values()), _within_noise(summary)]
    return [table for table in tables if table.rows or not table.header]


def year_table(summary: dict[str, Any]) -> Table:
    keys, is_town = summary["keys"], _is_town(summary)
    rows = [
        [
            *_cells(case["values"], keys),
            name,
            thousands(year["cost"], year["ci95"]),
            *(thousands(year[part]) for part in _YEAR_PARTS),
            *([f"{stranded_a_day(agent):.3g}", f"{100 * shortfall_share(agent):.1f}"] if is_town else []),
            ", ".join(agent["misses"]) or NOTHING,
        ]
        for case in summary["cases"]
        for name, agent in case["agents"].items()
        if (year := agent["year"])
    ]
    figures = ["Total", *_YEAR_PARTS.values(), *(["Stranded", "Shortfall %"] if is_town else []), "Misses"]
    return Table("Cost a year in thousands, with equipment: mean ± 95% interval", [*keys, "Agent", *figures], rows)
