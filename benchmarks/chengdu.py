"""Do buses bunch as real ones do? Both models run Chengdu's route 3 with no control. Nothing is fitted to its headways.

Buses leave the terminal as observed (every 171 s, with a CV of 0.31), and then drive as fast as traffic lets them. The
observations are from the EXACT testbed (Chaojing-Li on GitHub): 63 trips on three mornings. They give the correlation
of a bus's consecutive links, which can be read in two ways. The reading in the column "City model" was chosen after
both had been seen.

![Headway variation along the route, simulated and observed](chengdu.png)
"""

from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from support.common import RESULTS, built_in, publish

from ebus_gym.drawing import colour
from ebus_gym.experiments import Table, run_day
from ebus_gym.files import write_atomic
from ebus_gym.plots import to_png
from ebus_gym.plots.style import styled
from ebus_gym.scenario import CityScenario, Scenario, exact_time_text, load_scenario

DISPATCH_S, DISPATCH_CV = 171, 0.31
NEXT_LINK_CORRELATION, LINKS = 0.06, 35
TRIP_CORRELATIONS = {
    "City model": 2 * NEXT_LINK_CORRELATION / LINKS,
    "City, all links correlated": NEXT_LINK_CORRELATION,
}
"""The data give the correlation of a bus's consecutive links, and the city model's is of any two links of a trip.

The first gives a trip the variance that it has if only neighbours are correlated. The second is the most it could be.
"""
OBSERVED = {1: (0.36, 0.04), 18: (0.71, 0.06), 35: (1.00, 0.10)}
"""By stop: the headway's coefficient of variation, and its bootstrap standard error."""
OBSERVED_GLUED = 0.008
SEEDS, BUSES, TRIPS = 40, 150, 120
FULL_SPEED = -1.0


def dispatch_gaps_s(rng: np.random.Generator, count: int | None = None) -> Any:
    return rng.gamma(DISPATCH_CV**-2, DISPATCH_S * DISPATCH_CV**2, count)


def uncontrolled() -> Scenario:
    """`chengdu` with so many buses and so large a battery that the invented way back delays no departure."""
    lines = [{"name": "3", "buses": BUSES, "battery_kwh": 1e4}]
    scenario: Scenario = load_scenario({"extends": "chengdu", "terminal": {"max_hold_s": 86400}, "lines": lines})
    return scenario


def headways_s(scenario: Scenario, seed: int) -> Any:
    """By stop, of the last `TRIPS` buses there. Those under way at the start have long gone by then."""
    env: Any = gym.make("EBusCharging-v0", scenario=scenario, trace=True).unwrapped
    rng, info, ended = np.random.default_rng(seed), env.reset(seed=seed)[1], False
    while not ended:
        hold_s = 0.0
        if info["stop"] == 0 and info["applies"][0]:
            gap_s = dispatch_gaps_s(rng)
            hold_s = env.snapshot().stop_last_departure_s[0] + gap_s - info["time_s"]
        *_, ended, _, info = env.step([FULL_SPEED, hold_s / scenario.terminal.max_hold_s, 0])
    visits = env.trace().visits
    return [visits["headway_s"][visits["stop"] == stop][-TRIPS:] for stop in range(1, len(scenario.lines[0].stops))]


def as_town(seed: int, trip_correlation: float) -> CityScenario:
    """The same stops and links, with a bus for each trip. The timetable is one morning's dispatch."""
    terminal = load_scenario("chengdu")
    stops, traffic = terminal.lines[0].stops, terminal.traffic
    sigmas = np.array([stop.sigma for stop in stops[:-1]])
    means_s = traffic.profile[0].factor * np.array([stop.t_min_s for stop in stops[:-1]]) * np.exp(sigmas**2 / 2)
    dwells_s = [
        stop.dwell_s + terminal.passengers.boarding_s * stop.arrivals_per_min * DISPATCH_S / 60 for stop in stops
    ]
    starts_s = 6 * 3600 + np.cumsum(dispatch_gaps_s(np.random.default_rng(seed), BUSES))
    pattern = {
        "name": "3",
        "route": "3",
        "stops": [stop.name for stop in stops],
        "due_s": np.append(0, np.cumsum(means_s + dwells_s[1:])).tolist(),
        "dwell_s": stops[1].dwell_s,
        "timepoints": [0],
        "arrivals_per_min": [stop.arrivals_per_min for stop in stops],
        "link_mean_s": means_s.tolist(),
        "link_sigma": sigmas.tolist(),
    }
    town: CityScenario = load_scenario(
        {
            "traffic": {
                "bus_correlation": traffic.correlation,
                "trip_correlation": trip_correlation,
                "start_delay_s": 0,
            },
            "passengers": {"boarding_s": terminal.passengers.boarding_s},
            "sites": [{"name": "depot", "places": [stops[0].name], "chargers": 0}],
            "places": [{"name": stop.name, "lat": 0, "lon": 0} for stop in stops],
            "patterns": [pattern],
            "duties": [{"name": str(bus), "trips": [f"{exact_time_text(x)} 3"]} for bus, x in enumerate(starts_s)],
        }
    )
    return town


def town_headways_s(seed: int, trip_correlation: float) -> Any:
    """By stop, between arrivals in the order in which they come. The first and the last buses are left out."""
    trace = run_day(as_town(seed, trip_correlation), built_in("fcfs")["fcfs"], seed, trace=True).trace
    on_trips = trace.network.legs["is_trip"][trace.network.calls["leg"]]
    arrivals_s = np.sort(trace.visits["arrival_s"][on_trips].reshape(BUSES, -1)[:, 1:], axis=0)
    return np.diff(arrivals_s, axis=0)[(BUSES - TRIPS) // 2 :][:TRIPS].T


@styled
def plot(days_s: dict[str, Any]) -> Figure:
    figure = Figure((7, 3.2))
    panel = figure.subplots()
    for number, (model, own) in enumerate(days_s.items()):
        stops, by_day = np.arange(1, own.shape[1] + 1), own.std(axis=2) / own.mean(axis=2)
        panel.fill_between(stops, *np.percentile(by_day, (2.5, 97.5), axis=0), color=colour(number), alpha=0.2, lw=0)
        panel.plot(stops, pooled_cv(own), color=colour(number), label=f"{model}, with 95% of single days")
    values, errors = np.array(list(OBSERVED.values())).T
    panel.errorbar(list(OBSERVED), values, 2 * errors, fmt="o", color="black", label="observed, ± 2 standard errors")
    panel.set(xlabel="Stop", ylabel="Headway CV", ylim=(0, None))
    panel.legend(loc="upper left")
    return figure


def pooled_cv(days_s: Any) -> Any:
    return days_s.std(axis=(0, 2)) / days_s.mean(axis=(0, 2))


def main() -> None:
    days_s = {
        model: np.array([town_headways_s(seed, correlation) for seed in range(SEEDS)])
        for model, correlation in TRIP_CORRELATIONS.items()
    }
    days_s["Terminal model"] = np.array([headways_s(uncontrolled(), seed) for seed in range(SEEDS)])
    write_atomic(
        RESULTS / "chengdu.png",
        to_png(plot({model: days_s[model] for model in ("City model", "Terminal model")})),
        overwrite=True,
    )
    cvs = {model: pooled_cv(own) for model, own in days_s.items()}
    glued = {model: float(np.mean(own < 1)) for model, own in days_s.items()}
    rows = [
        [f"CV at stop {stop}", f"{cv:.2f} ± {error:.2f}"]
        + [f"{own[stop - 1]:.2f} ({(own[stop - 1] - cv) / error:+.1f})" for own in cvs.values()]
        for stop, (cv, error) in OBSERVED.items()
    ]
    rows.append(["Gaps under a second", f"{OBSERVED_GLUED:.1%}", *(f"{share:.1%}" for share in glued.values())])
    title = f"Headways with no control, {SEEDS} days. In brackets: the miss in standard errors"
    figures = {"headway_cv": {model: own.round(4).tolist() for model, own in cvs.items()}, "under_a_second": glued}
    publish("chengdu", figures, [Table(title, ["What", "Observed ± standard error", *days_s], rows)])


if __name__ == "__main__":
    main()
