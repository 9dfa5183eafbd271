"""One moment of a day as a picture or as text: a map of the routes and sites, with the buses on it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ebus_gym.city.network import network_of
from ebus_gym.city.snapshot import CitySnapshot
from ebus_gym.city.state import Phase
from ebus_gym.drawing import SOC_COLOURS, colour, font, one_line
from ebus_gym.engine import Flags, Floats, Ints
from ebus_gym.scenario import CityScenario, time_text

_WIDTH, _HEIGHT, _TOP, _MARGIN = 800, 560, 36, 40
"""In pixels: the picture's size, the title's height, and the margin round the map."""
_MOST_LABELLED = 40
"""In a larger fleet, a bus is a dot."""
_SOC_STOPS = np.linspace(0, 1, len(SOC_COLOURS))


class Frame(NamedTuple):
    """What a picture shows. The arrays are by bus."""

    time_s: float  # seconds after midnight
    position: Floats  # km east and north, as `place_km` gives them
    soc: Floats  # its charge, from 0 to 1
    site: Ints  # the index of the site at which it stands, or -1
    charging: Flags  # whether it is charging


@lru_cache(maxsize=8)
def place_km(town: CityScenario) -> Any:
    """Each place's km east and north of the first, on a flat map."""
    lat, lon = np.array([(place.lat, place.lon) for place in town.places]).T
    east = ((lon - lon[0] + 180) % 360 - 180) * np.cos(np.radians(lat.mean()))
    return 111.2 * np.column_stack([east, lat - lat[0]])


def frame_of(town: CityScenario, state: CitySnapshot) -> Frame:
    network, driving = network_of(town), state.bus_phase == Phase.DRIVING
    here, left = network.calls[state.bus_call], network.calls[state.bus_call - driving]
    driven = np.clip((state.time_s - state.bus_departure_s) / np.maximum(left["link_s"], 1e-9), 0, 1)[:, None]
    position = (1 - driven) * place_km(town)[left["place"]] + driven * place_km(town)[here["place"]]
    soc = state.bus_energy_kwh / network.vehicles["battery_kwh"][network.duties["vehicle"]]
    site = np.where(state.bus_phase >= Phase.RESTING, network.legs["site"][state.bus_leg], -1)
    return Frame(state.time_s, position, soc, site, state.bus_phase == Phase.CHARGING)


def _pixels(town: CityScenario, km: Any) -> Any:
    low, high = place_km(town).min(axis=0), place_km(town).max(axis=0)
    scale = (np.array([_WIDTH, _HEIGHT - _TOP]) - 2 * _MARGIN) / np.maximum(high - low, 0.1)
    return (km - (low + high) / 2) * scale.min() * (1, -1) + (_WIDTH / 2, (_HEIGHT + _TOP) / 2)


@lru_cache(maxsize=8)
def _map(town: CityScenario) -> Any:
    """The routes and the sites, with no buses."""
    from PIL import Image, ImageDraw  # slow to import

    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen, routes = ImageDraw.Draw(image), list(dict.fromkeys(pattern.route for pattern in town.patterns))
    points = dict(zip((x.name for x in town.places), map(tuple, _pixels(town, place_km(town)).tolist()), strict=True))
    for pattern in town.patterns:
        pen.line([points[stop] for stop in pattern.stops], colour(routes.index(pattern.route)), 2, "curve")
    for site in town.sites:
        x, y = points[site.places[0]]
        pen.rectangle((x - 16, y - 13, x + 16, y + 13), "#eeeeee", "black")
        pen.text((x, y - 16), one_line(site.name)[:24], "black", font(12), anchor="mb")
    return image


def _title(town: CityScenario, frame: Frame) -> str:
    charging = f"{frame.charging.sum()} of {len(frame.soc)} buses charging"
    return f"{one_line(town.name)[:40]}   {time_text(frame.time_s)}   {charging}"


def draw(town: CityScenario, frame: Frame) -> NDArray[np.uint8]:
    """The frame in RGB. A bus is coloured by its charge and shows it in per cent, with a black edge if it charges."""
    from PIL import ImageDraw

    image, labelled = _map(town).copy(), len(frame.soc) <= _MOST_LABELLED
    pen, (width, height) = ImageDraw.Draw(image), (13, 10) if labelled else (4, 4)
    pen.text((12, 8), _title(town, frame), "black", font(16))
    points = _pixels(town, frame.position)
    for site in np.unique(frame.site[frame.site >= 0]):  # those at one site stand in rows
        slots = np.arange((frame.site == site).sum())
        rows, columns = np.divmod(slots, max(6, int(len(slots) ** 0.5)))
        offsets = np.column_stack([columns * (2 * width + 1), rows * (2 * height + 1)])
        beyond = points[frame.site == site].max(axis=0) + offsets.max(axis=0) + (width, height) - (_WIDTH, _HEIGHT)
        points[frame.site == site] += offsets - np.maximum(beyond, 0)
    for (x, y), soc, charging in zip(points.tolist(), frame.soc, frame.charging, strict=True):
        fill = tuple(int(np.interp(soc, _SOC_STOPS, part)) for part in zip(*SOC_COLOURS, strict=True))
        edge = ("black", 2) if charging else ("grey", 1)
        pen.rounded_rectangle((x - width, y - height, x + width, y + height), 4, fill, *edge)
        if labelled:
            pen.text((x, y), f"{100 * soc:.0f}", "black" if 0.2 < soc < 0.75 else "white", font(12), anchor="mm")
    return np.array(image)


def describe(town: CityScenario, frame: Frame) -> str:
    """The frame as text: a row for each site's buses, where `C` charges and `w` waits, and one for all others."""
    rows = [_title(town, frame)]
    for index, name in [*enumerate(site.name for site in town.sites), (-1, "elsewhere")]:
        own = frame.site == index
        buses = "".join("C" if charging else "w" for charging in frame.charging[own]) if index >= 0 else own.sum()
        lowest = f"  lowest charge {frame.soc[own].min():.0%}" if own.any() else ""
        rows.append(f"{one_line(name)[:16]:<16} [{buses}]{lowest}")
    return "\n".join(rows) + "\n"
