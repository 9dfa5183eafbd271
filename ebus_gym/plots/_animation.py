"""A traced day as an animated GIF."""

import io

import numpy as np
from PIL import Image

from ebus_gym.plots._paths import bus_tracks, day_s
from ebus_gym.sim import Trace
from ebus_gym.sim._picture import Frame, draw


def animate(trace: Trace, frames: int = 1000) -> bytes:
    """A GIF of the whole day, at 20 frames a second."""
    tracks, scenario = bus_tracks(trace), trace.scenario
    line = np.array([track["line"] for track in tracks], int)
    stops = np.array([len(scenario.lines[index].stops) for index in line], int)

    def picture(time_s: float) -> Image.Image:
        position = np.array([np.interp(time_s, track["time"], track["position"]) for track in tracks]) % stops
        soc = np.array([np.interp(time_s, track["soc_time"], track["soc"]) for track in tracks])
        charging = np.array([np.searchsorted(track["charges"].ravel(), time_s) % 2 for track in tracks], bool)
        image = Image.fromarray(draw(scenario, Frame(time_s, line, position, soc, charging)))
        return image.quantize(64, Image.Quantize.FASTOCTREE)

    pictures, content = map(picture, np.linspace(0, day_s(trace), frames, endpoint=False)), io.BytesIO()
    next(pictures).save(content, "gif", save_all=True, append_images=pictures, duration=50, loop=0, optimize=False)
    return content.getvalue()
