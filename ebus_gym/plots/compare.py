"""Charts that set agents side by side, from the summary of a benchmark, a suite or a sweep on either model.

A sweep varies some *keys* of a scenario, and a *case* is one combination of their values.
"""

import datetime
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ebus_gym.drawing import colour
from ebus_gym.errors import InputError
from ebus_gym.plots.chart import BLACK, GREY, RED, Axis, Chart, Panel, Series, broken, crosses, label, rows_panel
from ebus_gym.scenario import share_in
from ebus_gym.scenario.city import parse_date

MOST_ROWS = 16
"""Of panels in a sweep's chart. Later combinations of the other keys are left out."""
_MOST_DAYS = 1000
"""That get a dot each."""
_LINEAR_PERCENT = 20
"""A suite's axis is about linear up to this, and logarithmic beyond."""
_PERCENT_TICKS = (-100, -50, -20, -10, -5, 0, 5, 10, 20, 50, 100, 200, 500, 1000)
_FEWER_TICKS = (-10_000, -1000, -100, -20, 0, 20, 100, 1000, 10_000)
_CURVES = {
    "passenger_wait_s": ("Mean wait for a bus, s", 1),
    "punctuality": ("On time, %", 100),
    "min_soc": ("A day's lowest charge, %", 100),
}
"""What a sweep's curves show besides the cost, and the factor to that unit."""
_CHEAP, _DEAR = np.array([255, 247, 188]), np.array([236, 140, 60])

_Summary = Mapping[str, Any]
_Cases = Sequence[Mapping[str, Any]]


def _money(summary: _Summary, what: str) -> str:
    return f"{what}, {summary['currency']}" if summary.get("currency") else what


# A benchmark


def differences(summary: _Summary) -> Chart:
    """Each agent's extra cost over the cheapest: on each day, and its mean with the paired interval."""
    first, *others = summary["ranking"]
    costs = {name: {x["seed"]: x["total_cost"] for x in own["episodes"]} for name, own in summary["agents"].items()}
    seeds = sorted(set.intersection(*(set(own) for own in costs.values() if own)))[:_MOST_DAYS]
    series = [Series("dotted", [0, 0], [-1, len(others)], name=f"as cheap as {first['agent']}")]
    for row, other in enumerate(others):
        name, mean, width = other["agent"], other["difference"], other["ci95"] or 0
        extras, tips = [costs[name][x] - costs[first["agent"]][x] for x in seeds], [f"Seed {x}" for x in seeds]
        series += [
            Series("dots", extras, [row + 0.22] * len(seeds), f"{colour(0)}80", "one day", tips, 0.8),
            Series("line", [mean - width, mean + width], [row - 0.1] * 2, size=2),
            Series("dots", [mean], [row - 0.1], BLACK, "mean, 95% interval", f"{name}: the mean", 1.4, 2),
        ]
    x = Axis(_money(summary, "Extra cost a day"), digits=1)
    return Chart([rows_panel(x, [other["agent"] for other in others], series, 0.55)])


def cost_split(summary: _Summary) -> Chart:
    agents = {name: agent for name, agent in summary["agents"].items() if agent["mean"]}
    service, charging, total = (
        np.array([agent["mean"][key] for agent in agents.values()])
        for key in ("service_cost", "charging_cost", "total_cost")
    )
    widths, rows = np.array([agent["ci95"]["total_cost"] or 0.0 for agent in agents.values()]), np.arange(len(agents))
    series, ends = [], np.maximum(total + widths, service)
    for part, costs, starts, fill in (
        ("service", service, 0 * service, colour(0)),
        ("charging", charging, np.where(charging < 0, 0, service), colour(4)),
    ):
        tips = [_money(summary, f"{name}: {part}") + f": {cost:,.0f}" for name, cost in zip(agents, costs, strict=True)]
        series.append(Series("bars", np.column_stack([starts, starts + costs]), rows, fill, part, tips, 0.65))
    words = [f"{x['mean']['total_cost']:,.0f}" + " FLAT" * bool(x.get("flat_days")) for x in agents.values()]
    series.append(Series("line", broken(total - widths, total + widths), broken(rows, rows)))
    series.append(Series("words", ends, rows, tips=words))
    span = (1.05 * min(charging.min(initial=0), (total - widths).min(initial=0)), 1.15 * ends.max(initial=0) or 1)
    return Chart([rows_panel(Axis(_money(summary, "Cost a day"), span), list(agents), series, 0.36)])


def through_the_year(summary: _Summary) -> Chart:
    """Each day's cost by its date. It has no panel unless the town has a year."""
    series, played = [], []
    for index, (name, agent) in enumerate(summary["agents"].items()):
        if days := [day for day in agent["episodes"] if isinstance(day.get("date"), int)][:_MOST_DAYS]:
            dates, costs = [parse_date(day["date"]) for day in days], [day["total_cost"] for day in days]
            tips = [f"{name} on {date}, {day['temperature_c']:g} °C" for date, day in zip(dates, days, strict=True)]
            series.append(Series("dots", [x.toordinal() for x in dates], costs, colour(index), name, tips, shape=index))
            played += [date.toordinal() for date in dates]
    if not series:
        return Chart([])
    around = map(datetime.date.fromordinal, range(min(played) - 31, max(played) + 31))
    months = {float(date.toordinal()): f"1 {date:%b}" for date in around if date.day == 1}
    x = Axis(span=(min(played) - 20, max(played) + 20), ticks=months)
    return Chart([Panel(x, Axis(_money(summary, "Cost")), series, height_in=3)])


# A suite


def _suite_figures(summary: _Summary, agent: _Summary) -> tuple[Any, Any, Any]:
    """An agent's figure overall and by scenario, the first one's interval, and where a battery ran flat."""
    if "compared" not in summary:  # it was stored with scores alone
        scores = np.array([agent["score"], *(agent["scores"][name] for name in summary["scenarios"])], float)
        return scores, scores[0] + np.array([-1, 1]) * (agent["ci95"] or 0), np.zeros(len(scores), bool)
    ratios = [agent["relative_cost"], *(agent["relative_costs"][name] for name in summary["compared"])]
    percent, ends = (100 * (np.array(x, float) - 1) for x in (ratios, agent["relative_cost_interval"] or []))
    flat_days = [agent["flat_days"], *(agent["by_scenario"][name]["flat_days"] for name in summary["compared"])]
    return percent, ends, np.array(flat_days) > 0


def suite(summary: _Summary) -> Chart:
    agents, has_costs = {name: x for name, x in summary["agents"].items() if name != "fcfs"}, "compared" in summary
    names = ["geometric mean", *summary["compared"]] if has_costs else ["overall", *summary["scenarios"]]
    series, reach = [Series("dotted", [0, 0], [-1, len(names)], name="fcfs")], [-0.26, 0.26]
    for index, (name, agent) in enumerate(agents.items()):
        percent, ends, flat = _suite_figures(summary, agent)
        x, ends_x = (np.arcsinh(own / _LINEAR_PERCENT) for own in (percent, ends))
        y = np.arange(len(names)) + 0.6 * ((index + 0.5) / len(agents) - 0.5)
        tips = [f"{name}, {row}: {own:+.1f}%" for row, own in zip(names, percent, strict=True)]
        series += [Series("dots", x, y, colour(index), name, tips, 1.2, index), *crosses(x[flat], y[flat])]
        series.append(Series("line", ends_x, y[:1].repeat(len(ends)), colour(index)))
        reach += [*x, *ends_x]
    shown = _PERCENT_TICKS if np.nanmax(reach) - np.nanmin(reach) < 5 else _FEWER_TICKS
    ticks = {np.arcsinh(tick / _LINEAR_PERCENT): f"{tick:+,}%" if tick else "0" for tick in shown}
    title = "Cost against fcfs. Left is better" if has_costs else "Score: the share of the expert's saving"
    across = Axis(f"{title}. The scale narrows outwards", (np.nanmin(reach) - 0.1, np.nanmax(reach) + 0.1), ticks, 3)
    return Chart([rows_panel(across, names, series, max(0.36, 0.12 * len(agents)))])


# A sweep


def _text(case: _Summary, key: str) -> str:
    value = case["values"][key]
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, ensure_ascii=False)


def _settings(case: _Summary, keys: Sequence[str]) -> str:
    return ", ".join(f"{key} = {_text(case, key)}" for key in keys)


def _places(cases: _Cases, key: str) -> dict[str, float]:
    """Each value's text and position: numbers at their value, and others in their order."""
    values = {_text(case, key): case["values"][key] for case in cases}
    shares: dict[str, Any] = {text: share_in(value) for text, value in values.items()}
    for sizes in (values, shares):
        if all(type(size) in (int, float) for size in sizes.values()):
            return dict(sorted(sizes.items(), key=lambda pair: pair[1]))
    return {text: index for index, text in enumerate(values)}


def _named_axis(key: str, places: Mapping[str, float], span: Sequence[float] | None = None) -> Axis:
    return Axis(key, span, {places[text]: label(text, 12) for text in list(places)[:: -(-len(places) // 8)]}, 6)


def grouped(cases: _Cases, keys: Sequence[str]) -> dict[str, list[_Summary]]:
    """The cases that agree in these keys, by a title that gives their values."""
    groups: dict[str, list[_Summary]] = {}
    for case in cases:
        groups.setdefault(_settings(case, keys), []).append(case)
    return groups


def _played(cases: _Cases, name: str) -> list[tuple[_Summary, Any]]:
    """The cases in which an agent has a cost, each with its results there. With equipment prices, it is a year's."""
    agents = [(case, case["agents"].get(name, {})) for case in cases]
    return [(case, agent) for case, agent in agents if agent.get("year" if case.get("equipment") else "mean")]


def _mean_and_width(agent: _Summary, metric: str) -> tuple[float, float]:
    """A mean and its interval. Where equipment is priced, the cost is a year's, in thousands."""
    if metric == "total_cost" and (year := agent.get("year")):
        return year["cost"] / 1000, (year["ci95"] or 0) / 1000
    return agent["mean"][metric], agent.get("ci95", {}).get(metric) or 0


def _cost_title(summary: _Summary) -> str:
    return _money(summary, "Cost a year, thousands" if summary.get("answers") else "Cost a day")


def _case_tip(case: _Summary, name: str) -> str:
    misses = ", ".join(case["agents"][name].get("misses", ()))
    return "\n".join([name, *(_settings(case, [key]) for key in case["values"]), *[f"Misses: {misses}"] * bool(misses)])


def _curve(cases: _Cases, key: str, places: Mapping[str, float], name: str, index: int, metric: str) -> list[Series]:
    played = [pair for pair in _played(cases, name) if metric in pair[1]["mean"]]
    played.sort(key=lambda pair: places[_text(pair[0], key)])
    x, factor = np.array([places[_text(case, key)] for case, _ in played]), _CURVES.get(metric, ("", 1))[1]
    mean, width = factor * np.reshape([_mean_and_width(agent, metric) for _, agent in played], (-1, 2)).T
    flat = np.array([agent["flat_days"] > 0 for _, agent in played], bool)
    return [
        Series("line", broken(x, x), broken(mean - width, mean + width), f"{colour(index)}80", size=0.6),
        Series("line", x, mean, colour(index)),
        Series("dots", x, mean, colour(index), name, [_case_tip(case, name) for case, _ in played], shape=index),
        *crosses(x[flat], mean[flat]),
    ]


def sweep_curves(summary: _Summary) -> Chart:
    (key, *others), names, places = summary["keys"], summary["agents"], _places(summary["cases"], summary["keys"][0])
    metrics = {metric for name in names for _, agent in _played(summary["cases"], name) for metric in agent["mean"]}
    titles = {"total_cost": _cost_title(summary)} | {x: title for x, (title, _) in _CURVES.items() if x in metrics}
    panels = []
    for about, cases in list(grouped(summary["cases"], others).items())[:MOST_ROWS]:
        for metric, title in titles.items():
            series = [x for index, name in enumerate(names) for x in _curve(cases, key, places, name, index, metric)]
            panels.append(Panel(_named_axis(key, places), Axis(title, digits=2), series, about, 2.6))
    return Chart(panels, len(titles))


def _heat(cost: float, costs: Sequence[float]) -> str:
    """By the cost's rank among all, so that one far off does not make the others look alike."""
    rank = np.searchsorted(costs, cost) / max(len(costs) - 1, 1)
    return "#" + bytes((_CHEAP + min(rank, 1) * (_DEAR - _CHEAP)).astype(np.uint8)).hex()


def _heat_map(summary: _Summary, cases: _Cases, name: str, places: Any, costs: Sequence[float]) -> list[Series]:
    """`places` has each cell by its key and text, and `costs` are all that are coloured, in order."""

    def cells(chosen: _Cases) -> Any:
        return np.reshape([[own[_text(case, key)] for key, own in places.items()] for case in chosen], (-1, 2)).T

    played, invalid = [case for case, _ in _played(cases, name)], [case for case in cases if case["error"]]
    agents, (x, y) = [case["agents"][name] for case in played], cells(played)
    own = [_mean_and_width(agent, "total_cost")[0] for agent in agents]
    fills = [GREY if agent.get("misses") else _heat(cost, costs) for agent, cost in zip(agents, own, strict=True)]
    tips = [f"{_case_tip(x, name)}\n{_cost_title(summary)}: {cost:,.1f}" for x, cost in zip(played, own, strict=True)]
    series = [Series("bars", np.column_stack([x - 0.49, x + 0.49]), y, fills or GREY, "", tips, 0.98)]
    if len(cases) <= 100:
        series.append(Series("centred", x, y, tips=[f"{cost:,.0f}" for cost in own]))
    series.append(Series("centred", cells(invalid)[0], cells(invalid)[1], RED, tips=["invalid"] * len(invalid)))
    flat = np.array([agent["flat_days"] > 0 for agent in agents], bool)
    chosen = [answer["values"] for answer in summary.get("answers", ()) if answer["agent"] == name]
    for across, up in cells([case for case in played if case["values"] in chosen]).T:
        corners = 0.48 * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]) + [[across], [up]]
        series.append(Series("line", corners[0], corners[1], name="the answer", size=2))
    return [*series, *crosses(x[flat] + 0.33, y[flat] + 0.25)]


def sweep_map(summary: _Summary) -> Chart:
    keys, names, cases = summary["keys"], summary["agents"], summary["cases"]
    if len(keys) < 2:
        raise InputError("A heat map needs a sweep over at least two keys. Use plot_sweep.")
    places = {key: {text: index for index, text in enumerate(_places(cases, key))} for key in keys[:2]}
    x, y = (_named_axis(key, own, (-0.5, len(own) - 0.5)) for key, own in places.items())
    played = [agent for name in names for _, agent in _played(cases, name)]
    costs = sorted(_mean_and_width(agent, "total_cost")[0] for agent in played if not agent.get("misses"))
    fills = {f"{cost:,.0f}": _heat(cost, costs) for cost in (*costs[:1], *costs[-1:])}
    fills |= {"misses the target": GREY} if len(costs) < len(played) else {}
    scale = [Series("bars", [], [], fill, words) for words, fill in fills.items()]
    columns, height_in = min(max(len(names), 1), 3), min(1.3 + 0.4 * len(places[keys[1]]), 5)
    maps = [(name, about, own) for about, own in grouped(cases, keys[2:]).items() for name in names]
    panels = []
    for name, about, own in maps[: MOST_ROWS * columns]:
        title = f"{name}{f' with {about}' * bool(about)}. {_cost_title(summary)}"
        panels.append(Panel(x, y, [*scale, *_heat_map(summary, own, name, places, costs)], title, height_in))
    return Chart(panels, columns)
