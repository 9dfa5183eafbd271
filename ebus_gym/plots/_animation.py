"""A traced day as an animated GIF."""

import io

from PIL import Image

from ebus_gym.plots._views import AnyTrace, view_of


def animate(trace: AnyTrace, frames: int = 1000) -> bytes:
    """A GIF of the whole day, at 20 frames a second."""
    view, content = view_of(trace), io.BytesIO()
    images = (Image.fromarray(view.draw(trace.scenario, frame)) for frame in view.frames(trace, frames))
    pictures = (image.quantize(64, Image.Quantize.FASTOCTREE) for image in images)
    next(pictures).save(content, "gif", save_all=True, append_images=pictures, duration=50, loop=0, optimize=False)
    return content.getvalue()
