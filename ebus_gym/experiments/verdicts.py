"""The sentences with which the report of a day, a benchmark or a suite opens, on the console and on the page alike.

The first sentence is the answer, and must be true alone. So it also holds whatever makes the cheapest agent look better
than it is. Each function returns the paragraphs of its answer.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ebus_gym.experiments.days import Day, is_flat
from ebus_gym.experiments.statistics import BASELINE
from ebus_gym.experiments.tables import amount, counted, date_text, listed


class _Rival(NamedTuple):
    """Another agent, against the cheapest."""

    name: str
    lead: str | None
    """In words: how much less the cheapest costs. None for a tie."""
    is_clear: bool | None
    """Whether the whole 95% interval of that lead is above 0. None if it has no interval."""


def caveats(name: str, flat_days: int, failed_days: int) -> list[str]:
    """Clauses on the days that make an agent's cost look better than it is."""
    flat = f"{name} ran a battery flat on {counted(flat_days, 'day')}"
    failed = f"{name} failed on {counted(failed_days, 'day')}, which its cost leaves out"
    return [flat] * bool(flat_days) + [failed] * bool(failed_days)


def sentence(claim: str, buts: Sequence[str]) -> str:
    return f"{claim}; but {', and '.join(buts)}." if buts else f"{claim}."


def _cheapest(name: str, where: str, rivals: Sequence[_Rival], basis: str) -> str:
    """Who is cheapest, by how much and how surely. `rivals` go from the cheapest to the dearest."""
    tied, dearer = [x.name for x in rivals if x.lead is None], [x for x in rivals if x.lead is not None]
    unclear = [rival.name for rival in dearer if not rival.is_clear]
    if not dearer:
        return f"{listed([name, *tied], ' and ')} tie {where}: they have the same mean cost over {basis}"
    rank = "for the lowest mean cost" if unclear else "as the cheapest"
    alone = "has the lowest mean cost" if unclear else "is the cheapest"
    who = f"{listed([name, *tied], ' and ')} tie {rank}" if tied else f"{name} {alone}"
    claim = f"{who} {where}, at {dearer[0].lead} less than the runner-up, {dearer[0].name}"
    if any(rival.is_clear is None for rival in dearer):
        return f"{claim}, though it takes more than {basis} to tell how sure that is"
    if unclear:
        return f"{claim}, though over {basis} the lead on {listed(unclear)} is within the noise (95% interval)"
    return f"{claim}, and that lead is clear over {basis} (95% interval)"


def _with_the_others(claim: str, rivals: Sequence[_Rival], first: str, spoilt: dict[str, tuple[int, int]]) -> list[str]:
    """`spoilt` has each agent's flat and failed days. The cheapest agents' belong in the first sentence."""
    leaders = [first, *(rival.name for rival in rivals if rival.lead is None)]
    answer = sentence(claim, [but for name in leaders for but in caveats(name, *spoilt[name])])
    more = [
        f"{first} costs {x.lead} less than {x.name}." for x in [x for x in rivals if x.lead][1:] if x.name == BASELINE
    ]
    sound = [name for name in (first, *(rival.name for rival in rivals)) if not any(spoilt[name])]
    if sound and sound[0] != first:
        more.append(f"Of the agents with no flat or failed day, {sound[0]} has the lowest mean cost.")
    more += [f"{but}." for name, days in spoilt.items() if name not in leaders for but in caveats(name, *days)]
    return [answer, " ".join(more)] if more else [answer]


def day_verdict(day: Day, agent: str, scenario: Any) -> list[str]:
    """What the day cost, and whether a bus was stranded."""
    metrics, date = day.metrics, date_text(day.metrics)
    when = f"{date}, at {metrics['temperature_c']:g} °C," if date else "this day"
    total, service, charging = (amount(metrics[f"{part}_cost"]) for part in ("total", "service", "charging"))
    parts = f"{service} for service and {charging} for charging"
    claim = f"With the agent {agent}, {when} costs {total} {scenario.currency}: {parts}"
    flat = f"{counted(len(day.flat_buses), 'bus')} ran flat" if day.flat_buses else "a battery ran flat"
    return [sentence(claim, [flat] * is_flat(metrics))]


def benchmark_verdict(summary: dict[str, Any]) -> list[str]:
    """Who is cheapest, by how much and how surely, on the days that all agents finished."""
    agents, currency, where = summary["agents"], summary["currency"], f"on {summary['scenario']}"
    if not any(agent["episodes"] for agent in agents.values()):
        return [f"No day finished {where}, so no agent is the cheapest."]
    if not summary["ranking"]:
        return [f"The agents have no finished day in common {where}, so none can be called the cheapest."]
    first, *others = summary["ranking"]
    name, basis = first["agent"], counted(first["days"], "day")
    if not others:
        cost = amount(first["cost"], agents[name]["ci95"]["total_cost"])
        alone = "no other agent finished a day" if len(agents) > 1 else "no other agent played"
        claim = f"{name} costs {cost} {currency} a day {where}, over {basis}, and {alone}"
    elif any(len(agents[other["agent"]]["episodes"]) > first["days"] for other in (first, *others)):
        basis = f"the {basis} that all of them finished"
    rivals = []
    for other in others:
        percent = f" ({amount(100 * other['difference'] / other['cost'])}%)" if first["cost"] > 0 else ""
        lead = f"{amount(other['difference'], other['ci95'])} {currency} a day{percent}"
        is_clear = None if other["ci95"] is None else other["difference"] > other["ci95"]
        rivals.append(_Rival(other["agent"], lead if other["difference"] else None, is_clear))
    if rivals:
        idle = [other for other, agent in agents.items() if not agent["episodes"]]
        claim = _cheapest(name, where, rivals, basis) + f", while no day of {listed(idle)} finished" * bool(idle)
    spoilt = {name: (agent["flat_days"], len(agent["failures"])) for name, agent in agents.items()}
    return _with_the_others(claim, rivals, name, spoilt)


def suite_verdict(summary: dict[str, Any]) -> list[str]:
    """Who is cheapest by the geometric mean over the scenarios, by how much and how surely."""
    if not summary["ranking"]:
        return ["No scenario can be compared, so no agent is the cheapest."]
    (first, *others), count, left_out = summary["ranking"], len(summary["compared"]), len(summary["uncompared"])
    where, rivals = f"on {count} of the suite's {count + left_out} scenarios" if left_out else "on the suite", []
    for other in others:
        ratio, ends = other["ratio"], other["interval"]
        spread = f" ({amount(100 * (1 - ends[1]))}% to {amount(100 * (1 - ends[0]))}%)" if ends else ""
        lead = f"{amount(100 * (1 - ratio))}%{spread}" if ratio < 1 else None
        rivals.append(_Rival(other["agent"], lead, ends and ends[1] < 1))
    claim = f"Only {first['agent']} has a mean cost {where}, so there is nothing to compare"
    if rivals:
        claim = _cheapest(first["agent"], where, rivals, f"{counted(summary['days'], 'day')} of each scenario")
    spoilt = {name: (agent["flat_days"], agent["failed_days"]) for name, agent in summary["agents"].items()}
    unranked = [name for name, agent in summary["agents"].items() if agent["relative_cost"] is None]
    claim += f", leaving out {listed(unranked)} for lack of a mean" * bool(unranked)
    return _with_the_others(claim, rivals, first["agent"], spoilt)
