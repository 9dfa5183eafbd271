"""How fast is it? Steps, memory, the first use, the experts and an import. Run it on an idle machine, on Linux.

The two sides of each ratio of steps take turns in one process, with random actions, whole observations and resets.
The figure is the median of the turns' ratios. A vector environment has 1024 days, spread over all hours.
Release 1.2.0 is taken from this clone's history. It and today's code take turns on the same seeds and actions, each in
a process of its own, and their steps are timed by the processor. `--only release` prints that table alone.

A larger fleet is copies of the scenario: of `paper` with a charger for each, and of `town` on its two sites, with
their chargers and limits multiplied. A step's work grows little with the fleet, but 1024 such days outgrow the
processor's cache. The experts' times are processor times, and a day's first plan is its longest.
On `EBusDispatch-v0`, the days of the two fleets have `greedy`'s swaps.

The large feed is Kaunas with every bus trip four times, 3 minutes apart. It has no blocks, so all duties are matched.
Needs the `gtfs` extra. About 20 minutes.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import gymnasium as gym
import pandas as pd
from support.common import ROOT, publish
from support.feed_files import ALL_FEEDS, bus_calls, feed_arguments, read

from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, FULL_ENV, DispatchFeature, env_id_for
from ebus_gym.experiments import Table, run_day
from ebus_gym.experiments.tables import to_markdown
from ebus_gym.scenario import describe, exact_time_text, load_scenario

ROWS, TURNS, PLANS, SEED = 1024, 45, 5, 1000
EXPERT_DAYS = ("paper", "hub", "town", "cairns-city", "metro")
DAY_COPIES = (3, 33)
"""Of `town`, for about 40 and 400 buses."""
FEED_COPIES, APART_S = 4, 180
FIRST_STEPS = """
import sys, time
start = time.perf_counter()
import gymnasium as gym, ebus_gym
for env in (gym.make(sys.argv[1]), gym.make_vec(sys.argv[1])):
    env.reset(seed=1000)
    env.step(env.action_space.sample())
    print(time.perf_counter() - start)
"""
RELEASE = "85fc57a"
"""The commit of release 1.2.0."""
VECTOR_TURNS = f"""
import sys, time
import gymnasium as gym, ebus_gym
env = gym.make_vec("{CITY_ENV}", {ROWS}, scenario=sys.argv[1])
env.reset(seed={SEED}, options=dict(stagger=True))
env.action_space.seed(0)
actions = [env.action_space.sample() * 0.1 for _ in range(100)]
for _ in sys.stdin:
    start = time.process_time()
    for action in actions:
        env.step(action)
    print(len(actions) * env.num_envs / (time.process_time() - start), flush=True)
"""
Turn = Callable[[], float]
"""Steps for a moment, and returns the steps a second."""


# Fleets of any size


def copies_of_paper(count: int) -> Any:
    table = load_scenario("paper").model_dump()
    lines = [line | {"name": f"{line['name']}.{copy}"} for copy in range(count) for line in table["lines"]]
    return load_scenario(table | {"lines": lines, "terminal": table["terminal"] | {"chargers": count}})


def copies_of_town(count: int) -> Any:
    table, copies = load_scenario("town").model_dump(), range(count)
    patterns = [
        x | {"name": f"{x['name']}.{n}", "route": f"{x['route']}.{n}"} for n in copies for x in table["patterns"]
    ]
    duties = [
        duty | {"name": f"{duty['name']}.{n}", "trips": [x | {"pattern": f"{x['pattern']}.{n}"} for x in duty["trips"]]}
        for n in copies
        for duty in table["duties"]
    ]
    sites = [site | {key: count * site[key] for key in ("chargers", "site_limit_kw")} for site in table["sites"]]
    return load_scenario(table | {"patterns": patterns, "duties": duties, "sites": sites})


class Subject(NamedTuple):
    copies: Callable[[int], Any]
    planned_copies: tuple[int, ...]
    """The sizes at which the expert's plans are timed."""
    tame: Callable[[Any], Any]
    """Makes a random action small enough for the buses to stay in service, so that a day has its usual length."""


SUBJECTS = {
    FULL_ENV: Subject(copies_of_paper, (1, 5, 10, 20, 46), lambda action: action * (1, 0.1, 0.1) + (0, 0, 0.2)),
    CITY_ENV: Subject(copies_of_town, (2, 5, 10, 21, 42, 84), lambda action: action * 0.1),
}


# Steps


def _actions_for(env: Any) -> Any:
    env.action_space.seed(0)
    samples = [env.action_space.sample() for _ in range(63)]
    if subject := SUBJECTS.get(CITY_ENV if env.spec.id == DISPATCH_ENV else env.spec.id):
        samples = [subject.tame(sample).astype(sample.dtype) for sample in samples]
    return cycle(samples)


def single(env_id: str, **options: Any) -> Turn:
    env = gym.make(env_id, **options)
    env.reset(seed=SEED)
    actions = _actions_for(env)

    def turn(steps: int = 20_000) -> float:
        start = time.perf_counter()
        for action in islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps / (time.perf_counter() - start)

    return turn


def vector(env_id: str, **options: Any) -> Turn:
    env = gym.make_vec(env_id, ROWS, **options)
    env.reset(seed=SEED, options={"stagger": True} if env_id.startswith("EBus") else None)
    actions = _actions_for(env)

    def turn(steps: int = 200) -> float:
        start = time.perf_counter()
        for action in islice(actions, steps):
            env.step(action)
        return steps * ROWS / (time.perf_counter() - start)

    return turn


def compare(one: Turn, other: Turn) -> list[str]:
    """The ratio of their rates, and each rate."""
    rates = [(one(), other()) for _ in range(TURNS + 1)][1:]
    return [f"{median(a / b for a, b in rates):.2f}", *(f"{median(own):,.0f}" for own in zip(*rates, strict=True))]


def steps(_: Path) -> list[Table]:
    tables = []
    for env_id, subject in SUBJECTS.items():
        large = subject.copies(10)
        rows = [
            ["One env, over CartPole-v1", *compare(single(env_id), single("CartPole-v1"))],
            ["A vector env on one core, over CartPole's own", *compare(vector(env_id), vector("CartPole-v1"))],
            ["One env, over ten times the buses", *compare(single(env_id), single(env_id, scenario=large))],
            ["A vector env, over ten times the buses", *compare(vector(env_id), vector(env_id, scenario=large))],
            ["A vector env on two threads, over one", *compare(vector(env_id, threads=2), vector(env_id))],
        ]
        tables.append(Table(f"Steps a second of {env_id}", ["What", "Ratio", "First", "Second"], rows))
    rows = [
        [f"{what} on {town}", *compare(make(DISPATCH_ENV, scenario=town), make(CITY_ENV, scenario=town))]
        for town in ("town", "metro")
        for what, make in (("One env", single), ("A vector env", vector))
    ]
    return [
        *tables,
        Table(f"Steps a second of {DISPATCH_ENV}, over {CITY_ENV}", ["What", "Ratio", "First", "Second"], rows),
    ]


# Starting, and memory


def _first_steps_s(env_id: str, cache: str, source: Path = ROOT) -> list[float]:
    """In a new process: until a single environment has stepped, and until a vector environment then has."""
    command, variables = [sys.executable, "-c", FIRST_STEPS, env_id], os.environ | {"NUMBA_CACHE_DIR": cache}
    return [float(line) for line in subprocess.check_output(command, env=variables, cwd=source).split()]


def _row_kb(env_id: str) -> float:
    gym.make_vec(env_id).reset()  # which loads the compiled code
    tracemalloc.start()
    env = gym.make_vec(env_id, ROWS)
    env.reset(seed=SEED)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size / ROWS / 1000


def start(_: Path) -> list[Table]:
    rows = []
    for env_id in SUBJECTS:
        with tempfile.TemporaryDirectory() as cache:
            cold_s = _first_steps_s(env_id, cache)
            warm_s = median(_first_steps_s(env_id, cache)[0] for _ in range(5))
        rows.append([env_id, *(f"{figure:.1f}" for figure in (*cold_s, warm_s, _row_kb(env_id)))])
    header = ["Environment", "First use, s", "With a vector env, s", "Later uses, s", "Memory of a vector's row, kB"]
    return [Table("From the import to the first step", header, rows)]


# Beside release 1.2.0. `python -c` imports the package from the folder in which it starts.


@contextmanager
def _vector_of(source: Path, town: str, cache: str) -> Iterator[Turn]:
    command, variables = [sys.executable, "-c", VECTOR_TURNS, town], os.environ | {"NUMBA_CACHE_DIR": cache}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=source, env=variables, **pipes) as process:

        def turn() -> float:
            assert process.stdin and process.stdout
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield turn


def release(_: Path) -> list[Table]:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        archive = subprocess.check_output(["git", "archive", RELEASE, "ebus_gym"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        today_s, then_s = (_first_steps_s(CITY_ENV, cache, source)[1] for source in (ROOT, Path(folder)))
        rows = [["First use, s", f"{today_s / then_s:.2f}", f"{today_s:.1f}", f"{then_s:.1f}"]]
        for town in ("town", "metro"):
            with _vector_of(ROOT, town, cache) as today, _vector_of(Path(folder), town, cache) as then:
                rows.append([f"Steps a second of a vector env on {town}", *compare(today, then)])
    return [Table(f"{CITY_ENV} beside release 1.2.0", ["What", "Ratio", "Today", "1.2.0"], rows)]


# The experts


def _day_s(scenario: str, agent: str) -> float:
    start_s = time.process_time()
    run_day(scenario, AgentSpec.resolve(agent), SEED)
    return time.process_time() - start_s


def _plan_cells(scenario: Any) -> list[str]:
    env = gym.make(env_id_for(scenario), scenario=scenario)
    agent, (obs, _), times_s = make_agent("milp", env), env.reset(seed=SEED), list[float]()
    while len(times_s) <= PLANS:
        start_s, action = time.process_time(), agent.act(obs)
        if agent.diagnostics()["plans"] > len(times_s):
            times_s.append(time.process_time() - start_s)
        obs = env.step(action)[0]
    buses, fallbacks = scenario.purchases().buses, agent.diagnostics()["fallbacks"]
    return [str(buses), f"{times_s[0]:.2f}", f"{median(times_s[1:]):.2f}", f"{fallbacks:.0f}"]


def _fleet_day_s(env_id: str, copies: int) -> float:
    env = gym.make(env_id, scenario=copies_of_town(copies))
    (obs, _), start_s, is_over = env.reset(seed=SEED), time.process_time(), False
    expert, greedy = make_agent("milp", env), make_agent("greedy", env)
    while not is_over:
        is_offer = env_id == DISPATCH_ENV and obs[DispatchFeature.decides_swap]
        obs, _, is_over, _, _ = env.step((greedy if is_offer else expert).act(obs))
    return time.process_time() - start_s


def _fleet_cells(env_id: str) -> list[str]:
    _fleet_day_s(env_id, 1)  # which loads the compiled code
    small_s, large_s = (_fleet_day_s(env_id, copies) for copies in DAY_COPIES)
    return [f"{figure:.1f}" for figure in (small_s, large_s, large_s / small_s)]


def experts(_: Path) -> list[Table]:
    days = []
    for name in EXPERT_DAYS:
        _day_s(name, "general")  # which loads the compiled code
        days.append([name, *(f"{_day_s(name, agent):.2f}" for agent in ("milp", "general"))])
    plans = [
        [env_id, *_plan_cells(subject.copies(count))]
        for env_id, subject in SUBJECTS.items()
        for count in subject.planned_copies
    ]
    fleets = [[env_id, *_fleet_cells(env_id)] for env_id in (CITY_ENV, DISPATCH_ENV)]
    sizes = [f"{copies_of_town(copies).purchases().buses} buses" for copies in DAY_COPIES]
    header = ["Environment", "Buses", "The day's first", f"Median of the next {PLANS}", "Fallbacks"]
    return [
        Table("Seconds for a day", ["Scenario", "milp", "general"], days),
        Table("Seconds for a day of milp, by fleet", ["Environment", *sizes, "Ratio"], fleets),
        Table("Seconds for a plan of milp", header, plans),
    ]


# An import


def _write_large_feed(source: Path, folder: Path) -> Path:
    folder.mkdir()
    for name in ("agency", "stops", "routes", "calendar", "calendar_dates", "shapes"):
        if (table := read(source, f"{name}.txt")) is not None:
            table.to_csv(folder / f"{name}.txt", index=False)
    calls, copies = bus_calls(source, ALL_FEEDS["kaunas"].date), []
    for copy in range(FEED_COPIES):
        clocks = (calls["time_s"] + copy * APART_S).map(exact_time_text)
        copies.append(calls.assign(trip_id=calls["trip_id"] + f".{copy}", arrival_time=clocks, departure_time=clocks))
    calls = pd.concat(copies)
    trips = calls[["route_id", "service_id", "trip_id", "shape_id"]].drop_duplicates()
    trips.to_csv(folder / "trips.txt", index=False)
    columns = ["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]
    calls[columns].to_csv(folder / "stop_times.txt", index=False)
    return folder


def _import_cells(feed: Path, out: Path) -> list[str]:
    command = [sys.executable, "-m", "ebus_gym", "scenario", "import-city", str(feed), "-o", str(out)]
    command += ["--date", str(ALL_FEEDS["kaunas"].date)]
    start_s = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        said = process.stderr and process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"The import of {feed} failed: {said!r}")
    imported_s = time.perf_counter()
    town = load_scenario(out)
    figures = (imported_s - start_s, usage.ru_maxrss / 1024, time.perf_counter() - imported_s)
    return [*(str(describe(town)[key]) for key in ("trips", "buses")), *(f"{figure:.1f}" for figure in figures)]


def imports(feeds: Path) -> list[Table]:
    with tempfile.TemporaryDirectory() as folder:
        kaunas = feeds / "kaunas.zip"
        towns = {"kaunas": kaunas, "large": _write_large_feed(kaunas, Path(folder, "feed"))}
        rows = [[name, *_import_cells(feed, Path(folder, f"{name}.toml"))] for name, feed in towns.items()]
    return [Table("Importing a town", ["Town", "Trips", "Buses", "Import, s", "Memory, MB", "Load, s"], rows)]


def main() -> None:
    parts = {part.__name__: part for part in (imports, steps, release, start, experts)}
    parser = feed_arguments(__doc__)
    parser.add_argument("--only", choices=parts, help="print this part, and publish nothing")
    args = parser.parse_args()
    if args.only:
        print(to_markdown(parts[args.only](args.feeds)))
        return
    # The import comes first: a child's peak memory is at least that of this process when it starts.
    importing, *others = (part(args.feeds) for part in parts.values())
    tables = [table for part in (*others, importing) for table in part]
    publish("speed", {"tables": [table._asdict() for table in tables]}, tables)


if __name__ == "__main__":
    main()
