"""`ebus collect`."""

from typing import Annotated

import typer

from ebus_gym.agents import AgentSpec
from ebus_gym.cli import _options as options
from ebus_gym.cli._output import progress_bar, say
from ebus_gym.envs import EVALUATION_SEEDS, VALIDATION_SEEDS
from ebus_gym.envs._models import shared_env_id
from ebus_gym.experiments import collect_dataset
from ebus_gym.experiments._datasets import dataset_path


def collect(
    dataset_id: Annotated[str, typer.Argument(help="A Minari id, such as ebus/paper-milp-v0.")],
    agent: Annotated[str, typer.Option(help=f"Who plays: {options.AGENT_HELP}")] = "milp",
    episodes: Annotated[int, typer.Option(min=1, max=1_000_000, help="Days in all. Raise it to add more.")] = 20,
    scenario: options.ScenariosOption = None,
    generated: options.GeneratedOption = 0,
    first_seed: Annotated[int, typer.Option(min=0, help="The first day.")] = 1_000_000,
    noise: Annotated[float, typer.Option(min=0, help="Standard deviation added to actions. Labels get none.")] = 0.0,
    expert: Annotated[str | None, typer.Option(help="Who labels the states. [default: the agent]")] = None,
    reference_days: Annotated[
        int, typer.Option(min=0, max=1000, help="Days of fcfs and milp behind Minari's normalised score. 0: none.")
    ] = 10,
    env: options.EnvOption = None,
    settings: options.SetOption = None,
    trust: options.TrustOption = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
) -> None:
    """Record an agent's days as a Minari dataset. Several scenarios take turns. Run it again to resume."""
    path, seeds = dataset_path(dataset_id), options.seed_range(first_seed, episodes)
    networks = options.load_scenarios(scenario, generated, env)
    env, scored = shared_env_id(networks, env), options.agent_names(None, "fcfs,milp", networks[0])
    specs = options.resolve_agents([agent, *([expert] if expert else [])], settings, networks[0], env, trust)
    if episodes < len(networks):
        say(f"Warning: {episodes} days reach only {episodes} of the {len(networks)} scenarios. Raise --episodes.")
    for purpose, kept in (("evaluation", EVALUATION_SEEDS), ("validation", VALIDATION_SEEDS)):
        if seeds[0] <= kept[-1] and kept[0] <= seeds[-1]:
            say(f"Warning: seeds {kept[0]}-{kept[-1]} are for {purpose}, so `ebus train` will refuse this dataset.")
    with progress_bar("Days", resumable=True) as progress:
        failures = collect_dataset(
            dataset_id,
            networks,
            specs[agent],
            seeds,
            expert=specs[expert] if expert else None,
            noise=noise,
            references=(AgentSpec.resolve("fcfs"), AgentSpec.resolve("milp")) if "milp" in scored else None,
            reference_days=reference_days,
            env_id=env,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    for seed, failure in sorted(failures.items()):
        say(f"Seed {seed} failed, and is not in the dataset: {failure.error}")
    say(f"{dataset_id} has {episodes - len(failures)} of these {episodes} days, in {path}")
    raise typer.Exit(1 if failures else 0)
