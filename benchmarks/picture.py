"""The README's picture: FCFS and the expert on the same afternoon."""

import io

from common import ROOT, built_in
from PIL import Image

from ebus_gym.experiments import run_day
from ebus_gym.plots import plot_time_space, to_png


def main() -> None:
    rows = []
    for name, agent in built_in("fcfs", "milp").items():
        trace = run_day("paper", agent, seed=0, trace=True).trace
        assert trace is not None
        figure = plot_time_space(trace, start_s=10 * 3600)
        figure.suptitle(name, x=0.01, ha="left", fontweight="bold")
        rows.append(Image.open(io.BytesIO(to_png(figure))))
    picture = Image.new("RGB", (rows[0].width, 2 * rows[0].height))
    for index, row in enumerate(rows):
        picture.paste(row, (0, index * row.height))
    picture.quantize(64).save(ROOT / "docs" / "bunching.png")


if __name__ == "__main__":
    main()
