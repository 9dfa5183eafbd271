"""How many chargers and how much grid connection does Cairns need under each agent, in mild weather and in cold?

It runs the two commands of [the study](../../docs/study.md). The feed is from TransLink, Queensland.
Needs the `gtfs` extra. Over an hour of one core.
"""

import json
import shlex

from support.common import ROOT, RUNS, ebus, publish, quote
from support.feed_files import feed_arguments

from ebus_gym.experiments.sweep import answer_tables, purchase_tables
from ebus_gym.experiments.sweep.tables import year_table

PAGE = ROOT / "docs" / "study.md"


def main() -> None:
    args, folder = feed_arguments(__doc__).parse_args(), RUNS / "study"
    folder.mkdir(parents=True, exist_ok=True)
    commands = PAGE.read_text("utf-8").split("```sh\n")[1].split("```")[0].replace("\\\n", "").splitlines()
    importing, sweeping = (shlex.split(command)[1:] for command in commands)
    feed = str(args.feeds.resolve() / "cairns.zip")
    ebus(*(feed if word == "cairns.zip" else word for word in importing), "--force", cwd=folder)
    ebus(*sweeping, *(["--workers", str(args.workers)] if args.workers else []), cwd=folder)
    summary = json.loads((folder / "study" / "summary.json").read_text("utf-8"))
    purchases = purchase_tables(summary)
    publish("cairns_study", {"answers": summary["answers"]}, [*purchases, *answer_tables(summary), year_table(summary)])
    quote(PAGE, "answers", purchases)


if __name__ == "__main__":
    main()
