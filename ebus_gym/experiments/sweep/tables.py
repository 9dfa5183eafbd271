"""A sweep's summary as tables of text."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ebus_gym.experiments.sweep.answers import equipment_keys
from ebus_gym.experiments.sweep.cases import (
    FURTHER_SEEDS,
    HARD_DAY_IN,
    RARE_DAY_IN,
    Days,
    Values,
    hashable,
    settings_text,
    stranded,
    value_text,
)
from ebus_gym.experiments.tables import (
    FIRST_FLAT_HEADER,
    NOTHING,
    Table,
    first_flat_cells,
    flat_title,
    has_metric,
    interval,
    listed,
    marked,
    mean_cell,
    outdated_note,
)
from ebus_gym.ids import CITY_ENV

# PART: The tables with which a sweep opens: what to buy, and what a year costs.

_MOST_CLOSE = 10
"""For each answer."""
_UNPRICED = "Equipment is free here. Add an [equipment] table to the scenario for a year's cost and what to buy."
_YEAR_PARTS = {"equipment": "Equipment", "charging": "Charging", "service": "Service"}
_NO_ANSWER = {
    "none": "none meets it",
    "unfinished": "no verdict: unfinished",
    "unconfirmed": "no verdict: unconfirmed",
    "outdated": "no verdict: old days",
    "failed": "no verdict: days failed",
}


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
    ]
    if is_town:
        limits.append(f"no bus over {100 * target['max_shortfall']:g}% short by morning")
        limits.append(f"none over {100 * target['max_below_reserve']:g}% below its reserve on two hard days in a row")
    return ", ".join(limits)


def _worst_morning_cell(days: Days) -> str:
    return interval(
        max((100 * day["worst_shortfall"] for day in days if "worst_shortfall" in day), default=None), None, 1
    )


def _service_cells(agent: dict[str, Any], is_town: bool) -> list[str]:
    """The punctuality of the sweep's own days, and the batteries of the further ones too."""
    days = [*agent["episodes"], *agent["further"]["episodes"]]
    return [
        interval(agent["mean"].get("punctuality"), None, 3),
        f"{stranded(days) / len(days):.3g}",
        f"{min(day['min_soc'] for day in days):.3f}",
        *([_worst_morning_cell(days)] if is_town else []),
    ]


def _cheapest(summary: dict[str, Any], answers: list[dict[str, Any]], is_town: bool) -> Table:
    """For answers with the same conditions."""
    conditions, rows = answers[0]["conditions"], []
    keys = [key for key in summary["keys"] if key not in conditions]
    cases = {hashable(case["values"]): case for case in summary["cases"]}
    header = ["Agent", *keys, "Buses", "Chargers", "Grid kW", "A year, thousands", "Days"]
    header += ["Punctual", "Stranded", "Lowest charge", *(["Shortfall %"] if is_town else [])]
    for answer in answers:
        if answer["values"] is None:
            rows.append([answer["agent"], _NO_ANSWER[answer["verdict"]], *[NOTHING] * (len(header) - 2)])
            continue
        bought, year = answer["bought"], answer["year"]
        figures = [f"{bought[name]:.0f}" for name in ("buses", "chargers", "grid_kw")]
        figures += [thousands(year["cost"], year["ci95"]), str(answer["days"])]
        service = _service_cells(cases[hashable(answer["values"])]["agents"][answer["agent"]], is_town)
        rows.append([answer["agent"], *_cells(answer["values"], keys), *figures, *service])
    where = f" with {', '.join(settings_text(conditions))}" if conditions else ""
    return Table(f"The cheapest{where} that gives {_target_text(answers[0]['target'], is_town)}", header, rows)


def _what_it_rests_on(summary: dict[str, Any], is_town: bool) -> list[Table]:
    verdicts, notes = {answer["verdict"] for answer in summary["answers"]}, []
    if "confirmed" in verdicts:
        note = f"Each answer was confirmed on {len(FURTHER_SEEDS)} further days, on which a bus that strands on 1 day "
        note += f"in {RARE_DAY_IN} would show."
        if is_town:
            note += (
                f" Of these, 1 in {RARE_DAY_IN} may have a short morning. A hard day is the hardest in {HARD_DAY_IN}."
            )
        notes.append(note)
    if summary["fixed_duties"]:
        notes.append(
            "All combinations run the scenario's own duties. Only a town with an [imported] table gets new ones."
        )
    if "unconfirmed" in verdicts:
        notes.append("The cheapest has not been confirmed on further days. The sweep's command plays them.")
    return [Table(note, [], []) for note in notes]


def _unfinished_note(summary: dict[str, Any]) -> list[Table]:
    played, planned = summary["played_days"], summary["planned_days"]
    note = f"Unfinished: {played:,} of {planned:,} days were played. Run the sweep with all its values and agents."
    return [Table(note, [], [])] if played < planned else []


def _within_noise(summary: dict[str, Any]) -> Table:
    chosen, keys = [answer for answer in summary["answers"] if answer["values"]], summary["keys"]
    rows = [
        [answer["agent"], *_cells(other["values"], keys), thousands(other["difference"], other["ci95"], "+")]
        for answer in chosen
        for other in answer["within_noise"][:_MOST_CLOSE]
    ]
    if rows or not chosen:
        title = "Within the noise of the cheapest: these meet the target too, unconfirmed, and are not clearly dearer"
        return Table(title, ["Agent", *keys, "Extra a year, thousands"], rows)
    if any(answer["year"]["ci95"] is None for answer in chosen):
        return Table("One day gives no interval, so other combinations may be as cheap. Raise --seeds.", [], [])
    return Table("Every other combination that meets the target is clearly dearer.", [], [])


def _is_town(summary: dict[str, Any]) -> bool:
    return bool(summary["env_id"] == CITY_ENV)


def answer_tables(summary: dict[str, Any]) -> list[Table]:
    warnings, is_town = [*outdated_note(summary), *_unfinished_note(summary)], _is_town(summary)
    if not any(case["equipment"] for case in summary["cases"]):
        return [*warnings, Table(_UNPRICED, [], [])] if summary["scenario"] else []
    by_conditions: dict[Any, list[dict[str, Any]]] = {}
    for answer in summary["answers"]:
        by_conditions.setdefault(hashable(answer["conditions"]), []).append(answer)
    cheapest = [_cheapest(summary, own, is_town) for own in by_conditions.values()]
    tables = [*warnings, *cheapest, _within_noise(summary), *_what_it_rests_on(summary, is_town)]
    return [table for table in tables if table.rows or not table.header]


def year_table(summary: dict[str, Any]) -> Table:
    keys, is_town, rows = summary["keys"], _is_town(summary), []
    for case in summary["cases"]:
        for name, agent in case["agents"].items():
            if year := agent["year"]:
                days = agent["episodes"]
                costs = [thousands(year["cost"], year["ci95"]), *(thousands(year[part]) for part in _YEAR_PARTS)]
                service = [f"{stranded(days) / len(days):.3g}", _worst_morning_cell(days)] if is_town else []
                missed = ", ".join(agent["misses"]) or NOTHING
                rows.append([*_cells(case["values"], keys), str(case["buses"]), name, *costs, *service, missed])
    lengths = dict.fromkeys(f"{case['equipment']['days']:g}" for case in summary["cases"] if case["equipment"])
    title = f"Cost a year of {listed(list(lengths), ' or ')} service days, in thousands: mean ± 95% interval"
    figures = ["Total", *_YEAR_PARTS.values(), *(["Stranded", "Shortfall %"] if is_town else []), "Misses"]
    return Table(title, [*keys, "Buses", "Agent", *figures], rows)


# PART: A sweep's summary as tables of text.


def _label(values: Values, keys: Sequence[str]) -> list[str]:
    return [value_text(values[key]) for key in keys]


def _bracketed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def _where(summary: dict[str, Any], combinations: Sequence[Values]) -> str:
    """Several combinations in one cell, under `_where_heading`."""
    if len(combinations) == len(summary["cases"]) > 1:
        return f"all {len(combinations)}"
    return listed([_bracketed(_label(values, summary["keys"])) for values in combinations])


def _where_heading(summary: dict[str, Any]) -> str:
    return _bracketed(summary["keys"])


def _played(summary: dict[str, Any]) -> list[tuple[Values, str, dict[str, Any]]]:
    return [(case["values"], name, agent) for case in summary["cases"] for name, agent in case["agents"].items()]


def _costs(summary: dict[str, Any]) -> Table:
    keys, played = summary["keys"], _played(summary)
    service = {"passenger_wait_s": ("Passenger wait s", 0)}
    if any(has_metric(agent, "punctuality") for _, _, agent in played):
        service["punctuality"] = ("Punctual share", 2)
    buses = {hashable(case["values"]): case["buses"] for case in summary["cases"]}
    rows = []
    for values, name, agent in played:
        pair = agent["versus"].get("fcfs", {})
        rows.append(
            [
                *_label(values, keys),
                str(buses[hashable(values)]),
                name,
                marked(str(len(agent["episodes"])), len(agent["failures"]), 0),
                mean_cell(agent, "total_cost", 0),
                interval(pair.get("percent"), pair.get("percent_ci95"), 1, "+"),
                *(mean_cell(agent, key, digits) for key, (_, digits) in service.items()),
                interval(agent["lowest_soc"], None, 3),
                f"{agent['flat_days']} FLAT" if agent["flat_days"] else NOTHING,
            ]
        )
    figures = ["Total", "% vs fcfs", *(heading for heading, _ in service.values()), "Lowest charge", "Flat days"]
    return Table(
        f"Cost a day on {summary['scenario']}: mean ± 95% interval", [*keys, "Buses", "Agent", "Days", *figures], rows
    )


def _extra_cost(figures: dict[str, Any]) -> str:
    return interval(figures["difference"], figures["ci95"], 1, "+") + (" FLAT" if figures["flat"] else "")


def _savings(summary: dict[str, Any]) -> Table:
    keys = summary["keys"]
    rows = [
        [
            *_label(saving["values"], keys),
            f"{saving['fcfs_cost']:.0f}",
            saving["agent"],
            f"{saving['key']} = {value_text(saving['needs_only'])}",
            _extra_cost(saving["agent_with_less"]),
            _extra_cost(saving["fcfs_with_less"]),
        ]
        for saving in summary["savings"]
    ]
    title = (
        "What control saves: with less equipment fcfs is clearly dearer, and this agent clearly is not. ± 95% interval"
    )
    return Table(title, [*keys, "fcfs costs", "Agent", "Needs only", "Its extra cost", "Extra cost of fcfs"], rows)


def _note_on_no_saving(summary: dict[str, Any]) -> list[Table]:
    """For a sweep that could have shown one."""
    agents, played = summary["agents"], _played(summary)
    if summary["savings"] or not (equipment_keys(summary["keys"]) and "fcfs" in agents and len(agents) > 1):
        return []
    if summary["outdated"] or summary["played_days"] < summary["planned_days"]:
        return []
    if all(len(agent["episodes"]) < 2 for _, _, agent in played):
        return [Table("One day gives no interval, so nothing is said about equipment. Raise --seeds.", [], [])]
    return [Table("These days show no equipment that fcfs needs and another agent can do without.", [], [])]


def _min_socs(summary: dict[str, Any], key: str, title: str, heading: str) -> Table:
    """Combinations that share their values share a row."""
    groups = defaultdict(list)
    for case in summary["cases"]:
        if case[key]:
            groups[tuple(settings_text(case[key]))].append(case["values"])
    rows = [[_where(summary, own), listed(list(settings))] for settings, own in groups.items()]
    return Table(title, [_where_heading(summary), heading], rows)


def _faults(summary: dict[str, Any]) -> Table:
    rows = [[_where(summary, fault["cases"]), fault["kind"], fault["message"]] for fault in summary["faults"]]
    header = [_where_heading(summary), "Kind of fault", "For example"]
    return Table("Played, though the scenario's check finds a fault", header, rows)


def _invalid(summary: dict[str, Any]) -> Table:
    groups = defaultdict(list)
    for case in summary["cases"]:
        if case["error"]:
            groups[case["error"]].append(case["values"])
    rows = [[_where(summary, own), error] for error, own in groups.items()]
    return Table("No valid scenario, so not played", [_where_heading(summary), "Why"], rows)


def _failed(summary: dict[str, Any]) -> Table:
    """A row for each agent and error."""
    combinations, seeds = defaultdict(list), defaultdict(set)
    for values, name, agent in _played(summary):
        for error in dict.fromkeys(failure["error"] for failure in agent["failures"]):
            combinations[name, error].append(values)
        for failure in agent["failures"]:
            seeds[name, failure["error"]].add(failure["seed"])
    rows = [
        [_where(summary, own), name, listed(list(map(str, sorted(seeds[name, error])))), error[:300]]
        for (name, error), own in combinations.items()
    ]
    header = [_where_heading(summary), "Agent", "Seeds", "Error"]
    return Table("Failed days, which no figure above includes", header, rows)


def sweep_tables(summary: dict[str, Any]) -> list[Table]:
    """Those that follow its answers."""
    keys = summary["keys"]
    flat = [
        [*_label(values, keys), name, *first_flat_cells(agent)]
        for values, name, agent in _played(summary)
        if agent["flat_days"]
    ]
    followed = "min_soc followed the battery and the lap's energy, to keep the scenario's reserve where it fits"
    stale = "Begun by an older release, in which min_soc did not follow. A flat battery there may be false"
    tables = [
        year_table(summary),
        _costs(summary),
        _savings(summary),
        *_note_on_no_saving(summary),
        _min_socs(summary, "followed", followed, "Played with"),
        _min_socs(summary, "not_followed", stale, "A new --out would play it with"),
        Table(flat_title(summary.get("env_id")), [*keys, "Agent", *FIRST_FLAT_HEADER], flat),
        _faults(summary),
        _invalid(summary),
        _failed(summary),
    ]
    return [table for table in tables if table.rows or not table.header]
