"""Does the terminal model give the paper's figures? FCFS, the paper's controller (`milp-paper`) and the expert.

Then FCFS alone, on 400 days. The network was calibrated to the paper's two baseline costs, so their agreement is no
validation. "Not charging" includes 20 s of plugging here, and FCFS matches the paper without that.

![FCFS and the expert on the same afternoon](../../docs/bunching.png)
"""

import io

from PIL import Image
from support.common import ROOT, arguments, benchmark, built_in, publish, without_episodes

from ebus_gym.experiments import run_day, summarize
from ebus_gym.experiments.tables import summary_tables
from ebus_gym.plots import plot_time_space, to_png


def draw_afternoon() -> None:
    """The README's picture."""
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


def main() -> None:
    workers = arguments(__doc__).parse_args().workers
    few = summarize(benchmark("paper", built_in("fcfs", "milp-paper", "milp"), 25, workers), ["fcfs"])
    many = summarize(benchmark("paper", built_in("fcfs"), 400, workers))
    figures = {"25 seeds": without_episodes(few), "400 seeds": without_episodes(many)}
    publish("paper", figures, [*summary_tables(few, with_paper=True), *summary_tables(many)[::2]])
    draw_afternoon()


if __name__ == "__main__":
    main()
