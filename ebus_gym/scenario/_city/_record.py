"""What an imported town keeps of its import, so that `remake_town` needs no feed.

Names in it that the town no longer has are passed over, so no edit of the town makes it invalid.
"""

import zlib

from pydantic import Field

from ebus_gym.scenario._city._service import Duty, Trip
from ebus_gym.scenario._values import MAX_BUSES, Count, Name, Number, Section


class Fleet(Section):
    """The buses of one operator."""

    name: Name
    depots: tuple[Name, ...]
    routes: tuple[Name, ...]


class Terminal(Section):
    """End stops that can share a site."""

    name: Name
    places: tuple[Name, ...]


class Block(Section):
    """The names of the trips that the feed gives to one bus."""

    name: Name
    trips: tuple[str, ...]


class ChosenChargers(Section):
    site: Name
    chargers: Count


class ImportRecord(Section):
    """Kept by the import, to make duties and sites anew for other vehicles or weather. Not for editing."""

    charger_power_kw: Number = Field(ge=1, le=1e4, description="Of a new site")
    chargers: Count | None = Field(default=None, ge=1, le=MAX_BUSES, description="Of a new site. Unset: the fewest")
    least_curve_kw: Number = Field(ge=1, le=1e4, description="What the first vehicle takes, whatever its battery")
    curve_kw: Number = Field(ge=1, le=1e4, description="The top of its curve. Any other curve is yours, and stays")
    chosen: tuple[ChosenChargers, ...] = Field(default=(), description="Any other number of chargers is yours")
    duties: tuple[str, ...] = Field(default=(), description="Checksums. Any other duty is yours")
    fleets: tuple[Fleet, ...] = Field(min_length=1)
    terminals: tuple[Terminal, ...] = Field(default=(), description="Where a site may be added or dropped")
    left_out: tuple[Trip, ...] = Field(default=(), description="The feed's trips that the battery cannot power")
    links: tuple[tuple[str, str], ...] = Field(default=(), description="Trips that the feed's transfers.txt links")
    blocks: tuple[Block, ...] = ()


def checksum(duty: Duty) -> str:
    """Of all but its names."""
    parts = [
        duty.vehicle,
        duty.depot,
        *(x for trip in duty.trips for x in (trip.time, trip.pattern, trip.timing, trip.via)),
    ]
    return f"{zlib.crc32('|'.join(part or '' for part in parts).encode()):08x}"
