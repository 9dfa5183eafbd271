"""A sweep's answers for a reader: what to buy, what a year costs, what came next and how near each target is.

The sentences and tables here open its report. `tables.py` has the figures behind them.
"""

import calendar
from collections import defaultdict
from typing import Any

from ebus_gym.experiments.kinds import kind_for
from ebus_gym.experiments.statistics import ROUNDING
from ebus_gym.experiments.sweep.cases import (
    FURTHER_SEEDS,
    HARD_DAY_IN,
    RARE_DAY_IN,
    Values,
    hashable,
    margins,
    settings_text,
    value_text,
)
from ebus_gym.experiments.tables import NOTHING, Table, amount, counted, interval, note, outdated_note, without_empty
from ebus_gym.experiments.verdicts import caveats, sentence

_MOST_CLOSE = 10
"""The combinations within the noise that are listed for each answer."""
_UNPRICED = "Equipment is free here. Add an [equipment] table to the scenario for a year's cost and what to buy."
_NO_VERDICT = {
    "none": "no combination meets the service target",
    "unfinished": "there is no answer yet, as not all days were played",
    "unconfirmed": "there is no answer yet, as the cheapest has not been confirmed on further days",
    "outdated": "there is no answer, as another revision of the model played the days",
    "failed": "there is no answer, as days failed in each combination that might meet the service target",
}
_COST_PARTS = {
    "buses": "Buses",
    "batteries": "Batteries",
    "chargers": "Chargers",
    "sites": "Connecting the sites",
    "grid": "Grid capacity",
    "drivers": "Standby drivers",
    "charging": "Charging",
    "demand_charges": "Of that, demand charges",
    "service": "Service",
    "cost": "Total",
}
_LIMITS = {
    "min_punctuality": "At least {}% on time",
    "max_stranded": "At most {} stranded buses a day",
    "min_soc": "A lowest charge of at least {}%",
    "max_shortfall": "No battery over {}% short by morning",
    "max_below_reserve": "None over {}% below its reserve on two hard days in a row",
}
_LIMIT_NOTES = {
    "max_shortfall": f"Of these, 1 in {RARE_DAY_IN} may have a short morning.",
    "max_below_reserve": f"A hard day is the hardest in {HARD_DAY_IN}.",
}


def limits_of(summary: dict[str, Any]) -> tuple[str, ...]:
    """The names of those that apply. A sweep with no valid combination has no environment, and none."""
    return kind_for(summary["env_id"]).limits if summary["env_id"] else ()


def _by_conditions(summary: dict[str, Any]) -> list[list[dict[str, Any]]]:
    """The answers that have the same conditions, each with the agent whose year costs least first."""
    groups = defaultdict(list)
    for answer in summary["answers"]:
        groups[hashable(answer["conditions"])].append(answer)
    return [sorted(own, key=lambda x: x["year"]["cost"] if x["values"] else float("inf")) for own in groups.values()]


def _case(summary: dict[str, Any], values: Values) -> Any:
    return next(case for case in summary["cases"] if case["values"] == values)


def _agent(summary: dict[str, Any], answer: dict[str, Any], chosen: dict[str, Any]) -> Any:
    """The results of an answer's agent in a `chosen` combination: the answer's own, or a rival."""
    return _case(summary, chosen["values"])["agents"][answer["agent"]]


def _choices(answer: dict[str, Any], values: Values) -> str:
    """A combination in words, without the answer's conditions."""
    chosen = {key: value for key, value in values.items() if key not in answer["conditions"]}
    return ", ".join(settings_text(chosen)) or "the scenario's own equipment"


def _with_conditions(answer: dict[str, Any]) -> str:
    return f" with {', '.join(settings_text(answer['conditions']))}" if answer["conditions"] else ""


def _factor(limit: str) -> int:
    return 100 if "%" in _LIMITS[limit] else 1


def _wanted(limit: str, target: dict[str, Any]) -> str:
    return _LIMITS[limit].format(f"{_factor(limit) * target[limit]:g}")


def _figure(limit: str, value: float, margin: float) -> str:
    """In its limit's unit, with as many digits as show the margin."""
    return amount(_factor(limit) * value, digits_of=min(_factor(limit) * abs(margin), 9) or 1)


# Sentences


def sweep_verdict(summary: dict[str, Any]) -> list[str]:
    """A sentence for each set of conditions and agent, and a paragraph on the combinations that lost."""
    if not summary["scenario"]:
        return ["No combination is a valid scenario, so nothing was played."]
    if not summary["answers"]:
        return [_cheapest_day(summary)]
    paragraphs = []
    for answers in _by_conditions(summary):
        for answer in answers:
            paragraphs += [_advice(summary, answer), " ".join(_also_rans(summary, answer))]
    return list(filter(None, paragraphs))


def _cheapest_day(summary: dict[str, Any]) -> str:
    """For a sweep with no equipment prices."""
    played = [(case, *pair) for case in summary["cases"] for pair in case["agents"].items() if pair[1]["mean"]]
    if not played:
        return "No day finished, so there is no answer."
    costs = [agent["mean"]["total_cost"] for _, _, agent in played]
    (case, name, agent), lowest = played[costs.index(min(costs))], min(costs)
    ties = sum(cost - lowest <= ROUNDING * abs(lowest) for cost in costs) - 1
    claim = (
        f"The lowest mean cost a day is {amount(lowest)} {summary['currency']} over "
        f"{counted(len(agent['episodes']), 'day')}, for {name} with {', '.join(settings_text(case['values']))}"
        + f", in a tie with {counted(ties, 'other')}"
        * bool(ties)
    )
    buts = caveats(name, agent["flat_days"], len(agent["failures"]))
    buts += ["not all days were played"] * (summary["played_days"] < summary["planned_days"])
    return sentence(claim, [*buts, "the equipment has no prices, so this does not say what to buy"])


def _advice(summary: dict[str, Any], answer: dict[str, Any]) -> str:
    opening = f"For the agent {answer['agent']}{_with_conditions(answer)}"
    if not answer["values"]:
        return f"{opening}, {_NO_VERDICT[answer['verdict']]}."
    bought, year, next_best = answer["bought"], answer["year"], answer["runner_up"]
    about = "about " * bool(year.get("unplayed_dates"))
    rank = "is the only combination"
    if next_best:
        rank = "is the cheapest combination" if next_best["difference"] else "ties as the cheapest combination"
    claim = (
        f"{opening}, buy {counted(bought['buses'], 'bus')}, {counted(bought['chargers'], 'charger')} and "
        f"{amount(bought['grid_kw'])} kW from the grid ({_choices(answer, answer['values'])}): at "
        f"{about}{amount(year['cost'], year['ci95'])} {summary['currency']} a year, it {rank}"
        " that meets the service target"
    )
    stranded = _agent(summary, answer, answer)["reached"]["max_stranded"]
    buts = [f"it strands {stranded:.2g} buses a day, as the target allows"] * bool(stranded)
    if year["ci95"] is None:
        buts.append("that cost is from one day")
    elif answer["within_noise"] and next_best["difference"]:
        buts.append(f"its lead on {counted(len(answer['within_noise']), 'other')} is within the noise")
    if answer["unjudged"]:
        buts.append(f"{counted(answer['unjudged'], 'other')} had failed days, and so could not win")
    return sentence(claim, buts)


def _also_rans(summary: dict[str, Any], answer: dict[str, Any]) -> list[str]:
    """How near the answer is to missing, why the next cheapest lost, and why a cheaper one did."""
    sentences, currency, wanted = [], summary["currency"], answer["target"]["min_punctuality"]
    if answer["values"] and wanted and (share := _agent(summary, answer, answer)["reached"].get("min_punctuality")):
        on_time = _figure("min_punctuality", share, share - wanted)
        sentences.append(f"It runs {on_time}% on time, where the target is {100 * wanted:g}%.")
    if other := answer.get("runner_up"):
        extra = f"{amount(other['difference'], other['ci95'])} {currency} a year more" if other["difference"] else ""
        choices = _choices(answer, other["values"])
        sentences.append(f"The runner-up, {choices}, meets the target too, and costs {extra or 'the same'}.")
    if other := answer.get("nearest_miss"):
        choices, missed = _choices(answer, other["values"]), _missed(answer["target"], _agent(summary, answer, other))
        if answer["values"]:
            saving = f"{amount(-other['difference'], other['ci95'])} {currency} a year"
            sentences.append(f"It would save {saving} to choose {choices}, but that misses {missed}.")
        else:
            sentences.append(f"The nearest is {choices}, which misses {missed}.")
    return sentences


def _missed(target: dict[str, Any], agent: dict[str, Any]) -> str:
    """The further days stop at the first miss, so there it may be wider."""
    misses = [
        f"“{_wanted(name, target)}” by {_figure(name, -margin, margin)}" + " points" * (_factor(name) > 1)
        for name, margin in margins(target, agent["reached"]).items()
        if margin < 0
    ]
    return " and ".join(misses) + " or more, on the further days" * any("further" in x for x in agent["misses"])


# Tables


def purchase_tables(summary: dict[str, Any]) -> list[Table]:
    """For each set of conditions: the equipment and the parts of a year's cost, with a column for each agent."""
    tables = []
    for answers in _by_conditions(summary):
        if chosen := [answer for answer in answers if answer["values"]]:
            names, where = [answer["agent"] for answer in chosen], _with_conditions(chosen[0])
            items = dict.fromkeys(item for answer in chosen for item in answer["items"])
            rows = [[item, *(interval(x["items"].get(item), None, 0) for x in chosen)] for item in items]
            tables.append(Table(f"What to buy{where}", ["Equipment", *names], rows))
            costs = [_case(summary, x["values"])["equipment"]["parts"] | x["year"] for x in chosen]
            parts = {part: words for part, words in _COST_PARTS.items() if any(own.get(part) for own in costs)}
            rows = [[words, *(f"{own.get(part, 0):,.0f}" for own in costs)] for part, words in parts.items()]
            tables.append(Table(f"What a year costs{where}, in {summary['currency']}", ["Part", *names], rows))
    return tables


def answer_tables(summary: dict[str, Any]) -> list[Table]:
    """How near each answer and its rivals are to the target, and what the answers rest on."""
    played, planned, warnings = summary["played_days"], summary["planned_days"], outdated_note(summary)
    if played < planned:
        text = f"Unfinished: {played:,} of {planned:,} days were played. Run the sweep with all its values and agents."
        warnings.append(note(text))
    if not any(case["equipment"] for case in summary["cases"]):
        return [*warnings, note(_UNPRICED)] if summary["scenario"] else []
    nearness = [_nearness(summary, answer) for answers in _by_conditions(summary) for answer in answers]
    return without_empty([*warnings, *filter(None, nearness), _within_noise(summary), *_what_it_rests_on(summary)])


def _nearness(summary: dict[str, Any], answer: dict[str, Any]) -> Table | None:
    """A column each for an answer and its rivals. The figures on batteries cover any further days too."""
    places = {"Answer": answer, "Runner-up": answer.get("runner_up"), "Nearest miss": answer.get("nearest_miss")}
    shown, target = {place: own for place, own in places.items() if own and own["values"]}, answer["target"]
    agents = [_agent(summary, answer, own) for own in shown.values()]
    keys = [key for key in summary["keys"] if key not in answer["conditions"]]
    extras = [amount(x["difference"], x["ci95"], "+") if "difference" in x else NOTHING for x in shown.values()]
    rows = [[key, *(value_text(own["values"][key]) for own in shown.values())] for key in keys]
    rows.append([f"A year, {summary['currency']}", *(amount(agent["year"]["cost"]) for agent in agents)])
    rows += [["Against the answer", *extras]] * (len(shown) > 1)
    rows.append(["Further days played", *(str(len(agent["further"]["episodes"])) for agent in agents)])
    for name in limits_of(summary):
        if target[name] is not None:
            rows.append([_wanted(name, target), *(_margin_cell(name, target, agent["reached"]) for agent in agents)])
    title = f"How near the target is, for the agent {answer['agent']}{_with_conditions(answer)}"
    return Table(title, ["What", *shown], rows) if shown else None


def _margin_cell(name: str, target: dict[str, Any], reached: dict[str, float]) -> str:
    if name not in reached:
        return NOTHING
    margin = margins(target, reached)[name]
    size = _figure(name, abs(margin), margin)
    near = f" (misses by {size})" if margin < 0 else f" ({size} to spare)" * bool(margin)
    return _figure(name, reached[name], margin) + "%" * (_factor(name) > 1) + near


def _within_noise(summary: dict[str, Any]) -> Table:
    keys = summary["keys"]
    rows = [
        [answer["agent"], *(value_text(x["values"][key]) for key in keys), amount(x["difference"], x["ci95"], "+")]
        for answer in summary["answers"]
        for x in answer["within_noise"][:_MOST_CLOSE]
    ]
    title = "Within the noise of the cheapest: these meet the target too, unconfirmed, and are not clearly dearer"
    return Table(title, ["Agent", *keys, f"Extra a year, {summary['currency']}"], rows)


def _what_it_rests_on(summary: dict[str, Any]) -> list[Table]:
    verdicts, texts = {answer["verdict"] for answer in summary["answers"]}, []
    if "confirmed" in verdicts:
        confirmed = (
            f"Each answer was confirmed on {len(FURTHER_SEEDS)} further days, "
            f"on which a bus that strands on 1 day in {RARE_DAY_IN} would show."
        )
        texts.append(" ".join([confirmed, *(x for name, x in _LIMIT_NOTES.items() if name in limits_of(summary))]))
        if months := sorted({case["hardest_month"] for case in summary["cases"]} - {None}):
            names = " or ".join(calendar.month_name[month] for month in months)
            short = f"Of the year's own mornings too, 1 in {RARE_DAY_IN} may be short."
            texts.append(f"The further days and the hard days are in {names}. {short}")
    years = [agent["year"] or {} for case in summary["cases"] for agent in case["agents"].values()]
    if unplayed := max((year.get("unplayed_dates", 0) for year in years), default=0):
        texts.append(
            f"The year's cost is an estimate, as up to {unplayed} of its dates were not played. "
            "Its demand charges are likely too low, since those dates may have higher peaks. Leave out --seeds for all."
        )
    if summary["fixed_duties"]:
        texts.append(
            "All combinations run the scenario's own duties. Only a town with an [imported] table gets new ones."
        )
    if "unconfirmed" in verdicts:
        texts.append("The sweep's command plays the further days that confirm the cheapest.")
    return [note(" ".join(texts))] if texts else []
