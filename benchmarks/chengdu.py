"""Chengdu's route 3 with no control, against the headway variation observed there. Nothing is fitted to it.

Buses leave the terminal at the observed mean and variation of the dispatch, and then drive as fast as traffic
lets them. The observations are from the EXACT testbed (Chaojing-Li on GitHub): 63 trips on three mornings.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from common import ROOT, publish
from matplotlib.figure import Figure

from ebus_gym._drawing import colour
from ebus_gym._files import write_atomic
from ebus_gym.experiments._tables import Table
from ebus_gym.plots._style import styled, to_png
from ebus_gym.scenario import Scenario, load_scenario

DISPATCH_S, DISPATCH_CV = 171, 0.31
OBSERVED = {1: (0.36, 0.04), 18: (0.71, 0.06), 35: (1.00, 0.10)}
"""By stop: the headway's coefficient of variation, and its bootstrap standard error."""
SEEDS, BUSES, TRIPS = 40, 150, 120
FULL_SPEED = -1.0


def uncontrolled(**passengers: float) -> Scenario:
    """`chengdu` with so many buses and so large a battery that the invented way back delays no departure."""
    lines = [{"name": "3", "buses": BUSES, "battery_kwh": 1e4}]
    return load_scenario(
        {"extends": "chengdu", "terminal": {"max_hold_s": 86400}, "passengers": passengers, "lines": lines}
    )


def headways_s(scenario: Scenario, seed: int) -> Any:
    """By stop, of the last `TRIPS` buses there. Those under way at the start have long gone by then."""
    env: Any = gym.make("EBusCharging-v0", scenario=scenario, trace=True).unwrapped
    rng, info, ended = np.random.default_rng(seed), env.reset(seed=seed)[1], False
    while not ended:
        hold_s = 0.0
        if info["stop"] == 0 and info["applies"][0]:
            gap_s = rng.gamma(DISPATCH_CV**-2, DISPATCH_S * DISPATCH_CV**2)
            hold_s = env.snapshot().stop_last_departure_s[0] + gap_s - info["time_s"]
        *_, ended, _, info = env.step([FULL_SPEED, hold_s / scenario.terminal.max_hold_s, 0])
    visits = env.trace().visits
    return [visits["headway_s"][visits["stop"] == stop][-TRIPS:] for stop in range(1, len(scenario.lines[0].stops))]


@styled
def plot(variation: Any, by_day: Any) -> Figure:
    figure = Figure((7, 3.2))
    panel, stops = figure.subplots(), np.arange(1, len(variation) + 1)
    panel.fill_between(stops, *np.percentile(by_day, (2.5, 97.5), axis=0), color="#c6dbef", label="95% of single days")
    panel.plot(stops, variation, color=colour(0), label="simulated")
    values, errors = np.array(list(OBSERVED.values())).T
    panel.errorbar(list(OBSERVED), values, 2 * errors, fmt="o", color="black", label="observed, ± 2 standard errors")
    panel.set(xlabel="Stop", ylabel="Headway CV", ylim=(0, None))
    panel.legend(loc="upper left")
    return figure


def pooled_cv(days_s: Any) -> Any:
    return days_s.std(axis=(0, 2)) / days_s.mean(axis=(0, 2))


def main() -> None:
    days_s, unboarded_s = (
        np.array([headways_s(scenario, seed) for seed in range(SEEDS)])
        for scenario in (uncontrolled(), uncontrolled(boarding_s=0))
    )
    variation, unboarded = pooled_cv(days_s), pooled_cv(unboarded_s)
    figure = plot(variation, days_s.std(axis=2) / days_s.mean(axis=2))
    write_atomic(ROOT / "docs" / "chengdu.png", to_png(figure), overwrite=True)
    rows = [
        [str(stop), f"{cv:.2f} ± {error:.2f}", f"{variation[stop - 1]:.2f}", f"{unboarded[stop - 1]:.2f}"]
        for stop, (cv, error) in OBSERVED.items()
    ]
    header = ["Stop", "Observed ± standard error", "Simulated", "If boarding took no time"]
    figures = {"headway_cv": variation.round(4).tolist(), "without_boarding_time": unboarded.round(4).tolist()}
    publish("chengdu", figures, {"chengdu": [Table(f"Headway CV with no control, {SEEDS} days", header, rows)]})


if __name__ == "__main__":
    main()
