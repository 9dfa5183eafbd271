"""One moment of a day as a picture or as text: a track for each line, with the terminal at its left."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ebus_gym.drawing import colour, font, one_line
from ebus_gym.engine import Flags, Floats, Ints
from ebus_gym.scenario import Scenario, clock_minutes, clock_text
from ebus_gym.sim.snapshot import Snapshot
from ebus_gym.sim.state import Phase

_WIDTH, _TOP, _ROW, _TERMINAL, _RIGHT = 800, 48, 56, 230, 770
"""In pixels: the width, the height of the title and of a line, and where a track begins and ends."""
_SLOTS = 5
"""So many buses of a line fit side by side at the terminal."""


class Frame(NamedTuple):
    """What a picture shows. The arrays are by bus."""

    time_s: float  # seconds after the day's start
    line: Ints  # the index of its line
    position: Floats  # stops along the line, with a fraction between them; exactly 0 is at the terminal
    soc: Floats  # its charge, from 0 to 1
    charging: Flags  # whether it draws power


def frame_of(scenario: Scenario, state: Snapshot) -> Frame:
    lines = [scenario.lines[index] for index in state.bus_line]
    driven = np.clip((state.time_s - state.bus_departure_s) / np.maximum(state.bus_command_s, 1e-9), 0.01, 0.99)
    left = (state.bus_stop - 1) % np.array([len(line.stops) for line in lines])
    position = np.where(state.bus_phase == Phase.DRIVING, left + driven, state.bus_stop)
    soc = state.bus_energy_kwh / np.array([line.battery_kwh for line in lines])
    return Frame(state.time_s, state.bus_line, position, soc, state.bus_is_charging)


def _title(scenario: Scenario, frame: Frame) -> str:
    clock = clock_text(clock_minutes(scenario.day.start) + int(frame.time_s // 60))
    in_use = f"{int(frame.charging.sum())} of {scenario.terminal.chargers}"
    return f"{one_line(scenario.name)[:40]}   {clock}   chargers in use: {in_use}"


def draw(scenario: Scenario, frame: Frame) -> NDArray[np.uint8]:
    """The frame in RGB. A bus shows its charge in per cent, and is black while it waits at the terminal."""
    from PIL import Image, ImageDraw  # slow to import

    image = Image.new("RGB", (_WIDTH, _TOP + _ROW * len(scenario.lines)), "white")
    pen = ImageDraw.Draw(image)
    pen.rectangle((85, _TOP - 14, _TERMINAL, image.height - 6), "#eeeeee")
    pen.text((12, 8), _title(scenario, frame), "black", font(16))
    pen.text((90, _TOP - 12), "terminal", "#555555", font(11))
    for index, line in enumerate(scenario.lines):
        y, ink = _TOP + _ROW * index + _ROW // 2 - 6, colour(index)
        step = (_RIGHT - _TERMINAL) / len(line.stops)
        pen.text((12, y), one_line(line.name)[:9], ink, font(14), anchor="lm")
        pen.line((_TERMINAL, y, _RIGHT, y), "#bbbbbb", 2)
        for stop in range(1, len(line.stops) + 1):
            pen.line((_TERMINAL + stop * step, y - 4, _TERMINAL + stop * step, y + 4), "#999999")
        parked = 0
        for bus in np.flatnonzero(frame.line == index):
            x, fill = _TERMINAL + frame.position[bus] * step, ink
            if frame.position[bus] == 0:
                x, fill = _TERMINAL - 16 - 28 * (parked % _SLOTS), ink if frame.charging[bus] else "black"
                parked += 1
            pen.rounded_rectangle((x - 13, y - 10, x + 13, y + 10), 4, fill, "white")
            pen.text((x, y), f"{100 * frame.soc[bus]:.0f}", "white", font(12), anchor="mm")
    return np.array(image)


def describe(scenario: Scenario, frame: Frame) -> str:
    """The frame as text. `C` charges, `w` waits, and a digit is the number of buses at or after a stop."""
    rows = [_title(scenario, frame)]
    for index, line in enumerate(scenario.lines):
        own = frame.line == index
        parked = "".join("C" if charging else "w" for charging in frame.charging[own & (frame.position == 0)])
        counts = np.bincount(frame.position[own & (frame.position > 0)].astype(int), minlength=len(line.stops))
        track = "".join(str(min(count, 9)) if count else "." for count in counts)
        name = one_line(line.name)[:12]
        rows.append(f"{name:<12} [{parked:>4}] {track}  lowest charge {frame.soc[own].min():.0%}")
    return "\n".join(rows) + "\n"
