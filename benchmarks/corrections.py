"""Does a simple rule beat the expert? A search for small linear corrections to the action of `milp`.

A correction adds gains times observed features to the parts of the action that apply, or puts a floor under one. A
constant is a gain too. Each part moves by at most 0.5, and a swap by 1. A town's hold is corrected as a share of
`max_hold_s`, not as its cube root. The expert is told what was played, and goes on from there.

The search is successive halving, on days from seed 5000 that all corrections share. About 25 corrections play one
day, the best 9 play three, and the best 3 play six. The winner then meets itself at half and at twice its gains, and
joined with the runner-up. The best of those is compared with the expert on 10 evaluation days, paired by seed. It is
reported even if it lost in the search, so a change above 0 means that nothing was found. One day tells little where
days are noisy, so a gain of about 1% can be missed. `--effort` multiplies all the days.

A scenario takes about 100 of the expert's days, which is from 2 to 30 minutes of one core. The days of `metro` and
`metro-bad-day` are dear and vary less, so there the best 4 play two days, and the best of all 5 evaluation days.
`--only` picks scenarios or environments, and the others keep their published rows. Played days are reused until the
expert's first day changes.
"""

import json
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from support.common import LARGE_FLEET, RUNS, arguments, publish, stored

from ebus_gym.agents import make_agent
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, EVALUATION_SEEDS, FULL_ENV, model_of
from ebus_gym.experiments import Failure, Table, make_env, run_tasks
from ebus_gym.experiments.statistics import half_width
from ebus_gym.experiments.tables import interval
from ebus_gym.files import write_atomic
from ebus_gym.scenario import builtin_scenarios, load_scenario

FIRST_SEED = 5000
MOST_CHANGE = {"travel": 0.5, "hold": 0.5, "charge": 0.5, "swap": 1.0}
CONSTANT, FLOOR = "constant", "floor"


class Budget(NamedTuple):
    rounds: tuple[tuple[int, int], ...]
    """The days that each correction has played after a round, and how many corrections go on."""
    evaluation_days: int


USUAL, FOR_LARGE_FLEETS = Budget(((1, 9), (3, 3), (6, 2)), 10), Budget(((1, 4), (2, 2)), 5)


class Term(NamedTuple):
    part: str
    feature: str
    """The name of an observed feature, `CONSTANT` or `FLOOR`."""
    gain: float

    def __str__(self) -> str:
        if self.feature == FLOOR:
            return f"{self.part} ≥ {self.gain:g}"
        return f"{self.part} {self.gain:+g}" + ("" if self.feature == CONSTANT else f" × {self.feature}")


Correction = tuple[Term, ...]
UNCORRECTED: Correction = ()


def on(part: str, **gains: float) -> Correction:
    return tuple(Term(part, feature, gain) for feature, gain in gains.items() if gain)


def scaled(correction: Correction, factor: float) -> Correction:
    return tuple(term if term.feature == FLOOR else term._replace(gain=factor * term.gain) for term in correction)


def both_ways(*corrections: Correction) -> list[Correction]:
    return [scaled(correction, sign) for correction in corrections for sign in (1, -1)]


def described(correction: Correction) -> str:
    return ", ".join(map(str, correction)) or "none"


TERMINAL_CORRECTIONS = [
    *both_ways(
        on("travel", constant=0.05),
        on("travel", headway=0.5),
        on("travel", behind_gap=0.5),
        on("travel", arrival_slack=0.5),
        on("travel", link_range=0.2),
        on("travel", to_terminal=0.2, constant=-0.1),
        on("hold", constant=0.02),
        on("hold", behind_gap=0.1),
        on("charge", constant=0.02),
        on("charge", headway=0.05),
        on("charge", soc_over_target=0.3),
    ),
    *(on("travel", floor=floor) for floor in (-0.8, -0.4, 0.15)),
]
CITY_CORRECTIONS = [
    *both_ways(
        on("hold", constant=0.03),
        on("hold", delay_5min=0.15),
        on("hold", ahead_delay_5min=0.1),
        on("hold", behind_delay_5min=0.1),
        on("hold", behind_delay_5min=0.2, delay_5min=-0.25),
        on("hold", boardings_left_20=0.02, load_20=-0.02),
        on("charge", constant=0.1),
        on("charge", price_now=0.3),
        on("charge", queue_per_charger=0.2),
        on("charge", over_duty_need_50kwh=0.1),
    ),
    *(on("travel", floor=floor) for floor in (0.5, 0.65)),
    on("charge", floor=-0.8),
]
SWAP_CORRECTIONS = [
    on("swap", spares_waiting_h=1, spares_reserve_h=1, swap_price_h=-1, constant=-doubt) for doubt in (0, 0.5, 1)
]
CORRECTIONS = {
    FULL_ENV: TERMINAL_CORRECTIONS,
    CITY_ENV: CITY_CORRECTIONS,
    DISPATCH_ENV: CITY_CORRECTIONS + SWAP_CORRECTIONS,
}


# One day


def corrected(env_id: str, correction: Correction, obs: Any, own: Any) -> Any:
    """The action that is played in place of the expert's `own`."""
    model, action = model_of(env_id), np.array(own)
    seen = dict(zip(model.features, obs.tolist(), strict=True)) | {CONSTANT: 1.0, FLOOR: 0.0}
    for index, part in enumerate(model.action_parts):
        terms = [term for term in correction if term.part == part]
        if not terms or not seen[f"decides_{part}"]:
            continue
        most, power = MOST_CHANGE[part], 3 if (model.kind, part) == ("city", "hold") else 1
        change = min(max(sum(term.gain * seen[term.feature] for term in terms), -most), most)
        value = max(float(own[index]), model.floors[index]) ** power + change
        floor = max((term.gain for term in terms if term.feature == FLOOR), default=-1.0)
        action[index] = min(max(np.cbrt(value) if power == 3 else value, floor), 1.0)
    return action


def day_cost(env_id: str, scenario: str, correction: Correction, seed: int) -> float:
    env = make_env(scenario, env_id)
    obs, info = env.reset(seed=seed)
    expert, ended = make_agent("milp", env), False
    while not ended:
        own = expert.act(obs)
        played = corrected(env_id, correction, obs, own)
        if overruled := getattr(expert, "overruled", None):
            overruled(own, played)
        obs, _, ended, _, info = env.step(played)
    return float(info["metrics"]["total_cost"])


class Days:
    """The costs of one scenario's days, each played once and kept in a file."""

    def __init__(self, env_id: str, scenario: str, workers: int | None) -> None:
        self._play, self._workers = partial(day_cost, env_id, scenario), workers
        self._path = RUNS / "corrections" / env_id / f"{scenario}.json"
        first = {self._key(UNCORRECTED, FIRST_SEED): self._play(UNCORRECTED, FIRST_SEED)}
        kept: dict[str, float] = json.loads(self._path.read_text("utf-8")) if self._path.exists() else {}
        self._costs = kept if first.items() <= kept.items() else first

    @staticmethod
    def _key(correction: Correction, seed: int) -> str:
        return f"{seed}: {described(correction)}"

    def changes(self, corrections: list[Correction], seeds: range) -> dict[Correction, list[float]]:
        """By correction and day: what it adds to the cost, in percent of the expert's mean."""
        tried = [UNCORRECTED, *corrections]
        tasks = {self._key(each, seed): partial(self._play, each, seed) for each in tried for seed in seeds}
        for key, cost in run_tasks({k: task for k, task in tasks.items() if k not in self._costs}, self._workers, None):
            if isinstance(cost, Failure):
                raise SystemExit(cost.traceback or cost.error)
            self._costs[key] = cost
            write_atomic(self._path, json.dumps(self._costs, indent=1) + "\n", overwrite=True)
        own, *others = (np.array([self._costs[self._key(each, seed)] for seed in seeds]) for each in tried)
        return {each: (100 * (x - own) / own.mean()).tolist() for each, x in zip(corrections, others, strict=True)}


# The search


def ranked(days: Days, corrections: list[Correction], count: int) -> dict[Correction, float]:
    """Their mean changes on the search's first days, the best first. Those that change no day come last."""
    changes = days.changes(corrections, range(FIRST_SEED, FIRST_SEED + count))
    return {
        each: fmean(changes[each]) for each in sorted(changes, key=lambda x: (not any(changes[x]), sum(changes[x])))
    }


def search(env_id: str, scenario: str, effort: int, workers: int | None) -> dict[str, Any]:
    days, left = Days(env_id, scenario, workers), CORRECTIONS[env_id]
    is_large = len(getattr(load_scenario(scenario), "duties", ())) > LARGE_FLEET
    rounds, evaluation_days = FOR_LARGE_FLEETS if is_large else USUAL
    for count, kept in rounds:
        left = list(ranked(days, left, effort * count))[:kept]
    winner, second = left
    finalists = ranked(days, [winner, scaled(winner, 0.5), scaled(winner, 2), winner + second], effort * rounds[-1][0])
    best = next(iter(finalists))
    changes = days.changes([best], EVALUATION_SEEDS[: effort * evaluation_days])[best]
    return {
        "correction": described(best),
        "in_search": finalists[best],
        "days": len(changes),
        "change": fmean(changes),
        "change_ci95": half_width(changes),
    }


def table(env_id: str, by_scenario: dict[str, Any]) -> Table:
    rows = [
        [
            name,
            x["correction"],
            f"{x['in_search']:+.1f}",
            str(x["days"]),
            interval(x["change"], x["change_ci95"], 1, "+"),
        ]
        for name, x in by_scenario.items()
    ]
    header = ["Scenario", "Best correction", "In the search", "Evaluation days", "On those"]
    return Table(f"{env_id}: total cost, in percent against milp", header, rows)


def main() -> None:
    cases = [(env_id, name) for env_id in CORRECTIONS for name in builtin_scenarios(model_of(env_id).kind)]
    parser = arguments(__doc__)
    names = [*CORRECTIONS, *dict.fromkeys(name for _, name in cases)]
    parser.add_argument("--only", nargs="+", choices=names, default=[], metavar="NAME", help=", ".join(names))
    parser.add_argument("--effort", type=int, choices=range(1, 11), default=1, metavar="N", help="times the days")
    args = parser.parse_args()
    env_ids, scenarios = set(args.only) & set(CORRECTIONS), set(args.only) - set(CORRECTIONS)
    chosen = [
        (env_id, name) for env_id, name in cases if env_id in (env_ids or {env_id}) and name in (scenarios or {name})
    ]
    if not chosen:
        parser.error("none of these scenarios runs on these environments")
    for env_id, name in chosen:
        found = search(env_id, name, args.effort, args.workers)
        figures = stored("corrections").get("environments", {})
        figures.setdefault(env_id, {})[name] = found
        publish("corrections", {"environments": figures}, [table(*each) for each in figures.items()])


if __name__ == "__main__":
    main()
