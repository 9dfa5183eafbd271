"""`ebus train`, which makes a policy, and `ebus collect`, which records days for it to clone."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ebus_gym.agents import AgentSpec
from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training import (
    ALGORITHMS,
    Dataset,
    Run,
    algorithm_meant,
    choose_settings,
    defaults_of,
    starting_policy,
    train_policy,
)
from ebus_gym.cli import options
from ebus_gym.cli.output import progress_bar, say
from ebus_gym.envs import EVALUATION_SEEDS, VALIDATION_SEEDS, shared_env_id
from ebus_gym.errors import InputError
from ebus_gym.experiments import (
    Failure,
    collect_dataset,
    dataset_env_id,
    dataset_path,
    load_examples,
    open_pool,
    record_day,
    run_tasks,
)
from ebus_gym.files import lock_folder
from ebus_gym.scenario import AnyScenario

_KEPT_FROM_TRAINING = {"evaluation": EVALUATION_SEEDS, "validation": VALIDATION_SEEDS}


def _teach(
    env_id: str,
    expert: AgentSpec,
    workers: int | None,
    policy: Policy | None,
    wanted: Sequence[tuple[AnyScenario, int]],
) -> tuple[Any, Any]:
    """The observations of these scenarios' days, as a policy or the expert plays them, and the expert's actions."""
    say(f"{expert.name} is labelling {len(wanted)} days played by {'the policy' if policy else 'itself'}.")
    player, labeller = (AgentSpec("policy", content=policy.to_bytes()), expert) if policy else (expert, None)
    tasks = {seed: partial(record_day, scenario, env_id, player, labeller, 0.0, seed) for scenario, seed in wanted}
    with closing(run_tasks(tasks, workers, None)) as outcomes:
        days = [day for _, day in sorted(outcomes, key=lambda pair: pair[0])]
    for day in days:
        if isinstance(day, Failure):
            say(f"The expert failed: {day.error}")
            raise typer.Exit(1)
    return np.concatenate([day["observations"][:-1] for day in days]), np.concatenate([day["labels"] for day in days])


def _dataset(dataset_id: str) -> Dataset:
    """Refuses one with days that are kept from training."""
    observations, labels, seeds = load_examples(dataset_id)
    for purpose, kept in _KEPT_FROM_TRAINING.items():
        if any(int(seed) in kept for seed in seeds):
            raise InputError(
                f"The dataset {dataset_id} holds {purpose} seeds ({kept[0]}-{kept[-1]}), kept from training."
            )
    return Dataset(dataset_env_id(dataset_id), observations, labels)


def _joined(dataset_ids: list[str]) -> Dataset:
    """Several datasets of one environment, as one."""
    env_ids, observations, labels = zip(*map(_dataset, dataset_ids), strict=True)
    for dataset_id, env_id in zip(dataset_ids, env_ids, strict=True):
        if env_id != env_ids[0]:
            raise InputError(f"The datasets {dataset_ids[0]} and {dataset_id} are from different environments.")
    return Dataset(env_ids[0], np.concatenate(observations), np.concatenate(labels))


def _widths(text: str | None) -> tuple[int, ...] | None:
    widths = None if text is None else [width.strip() for width in text.split(",")]
    if widths is not None and not all(width.isdecimal() and 1 <= int(width) <= 4096 for width in widths):
        raise InputError(f"--hidden must be layer widths up to 4096, such as 64,64, not {text!r}.")
    return None if widths is None else tuple(map(int, widths))


def train(
    algorithm: Annotated[str, typer.Argument(help=f"{', '.join(ALGORITHMS)}.")],
    out: Annotated[Path, typer.Option(help="The run's folder. Run again to resume.")],
    scenario: options.ScenariosOption = None,
    generated: options.GeneratedOption = 0,
    steps: Annotated[
        int | None, typer.Option(min=1, help="Environment steps in all; for bc and dagger, examples shown.")
    ] = None,
    env: Annotated[
        str | None,
        typer.Option(
            help=f"{options.ENV_HELP} [default: EBusChargingTerminal-v0 for ppo-shaped and sac, else by the scenario]"
        ),
    ] = None,
    init: Annotated[
        str | None,
        typer.Option(help="Start from this policy: a shipped one, a file or a run. [default: general for es]"),
    ] = None,
    dataset: Annotated[list[str] | None, typer.Option(help="bc, dagger: a dataset to clone. Repeatable.")] = None,
    expert: Annotated[str, typer.Option(help="bc, dagger: the agent that labels new days.")] = "milp",
    episodes: Annotated[int | None, typer.Option(min=1, help="bc, dagger: how many new days it labels.")] = None,
    hidden: Annotated[str | None, typer.Option(help="Layer widths, such as 64,64.")] = None,
    learning_rate: Annotated[float | None, typer.Option(help="At the start; it falls towards the end.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Of the run. It never picks evaluation days.")] = 0,
    settings: options.SetOption = None,
    trust: options.TrustOption = False,
    workers: options.WorkersOption = None,
) -> None:
    """Train a policy. docs/training.md lists the defaults.

    The best policy on the validation days is OUT/policy.safetensors. OUT works as an agent's name.
    """
    algorithm = algorithm_meant(algorithm, out)
    imitates = ALGORITHMS[algorithm].imitates
    if not imitates and (dataset or episodes or settings or expert != "milp"):
        raise InputError("--dataset, --expert, --episodes and --set are for bc and dagger.")
    scenarios = options.load_scenarios(scenario, generated, env)
    if parts := options.parts_for([expert]):
        env = shared_env_id(scenarios, env, parts=parts)
    policy, sources = starting_policy(algorithm, init, shared_env_id(scenarios, env), out, env is not None)
    examples, steps = _joined(dataset) if dataset else None, steps or defaults_of(algorithm, policy).steps
    chosen = choose_settings(
        algorithm,
        scenarios,
        env_id=env,
        seed=seed,
        learning_rate=learning_rate,
        hidden=_widths(hidden),
        init=policy,
        dataset=examples,
        sources=sources | ({"generated": generated} if generated else {}),
    )
    teacher = None
    if imitates:
        chosen.sources["datasets"] = dataset or []
        if algorithm == "dagger" or not dataset:
            spec = options.resolve_agents([expert], settings, scenarios[0], chosen.env_id, trust)[expert]
            teacher = partial(_teach, chosen.env_id, spec, workers)
            chosen.sources["expert"] = {"name": expert, **spec.settings(), "episodes": episodes}
    with lock_folder(out), progress_bar("Steps", resumable=True) as bar, open_pool(workers) as pool:

        def progress(step: int, news: str) -> None:
            bar(step, steps)
            if news:
                say(f"Step {step}: {news}")

        train_policy(Run(out, scenarios, chosen, steps, policy, progress, pool), examples, teacher, episodes)
    say(f"Policy for {chosen.env_id}: {out / 'policy.safetensors'}")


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
    scenarios = options.load_scenarios(scenario, generated, env)
    env = shared_env_id(scenarios, env, parts=options.parts_for([agent, expert]))
    specs = options.resolve_agents([agent, *([expert] if expert else [])], settings, scenarios[0], env, trust)
    if episodes < len(scenarios):
        say(f"Warning: {episodes} days reach only {episodes} of the {len(scenarios)} scenarios. Raise --episodes.")
    for purpose, kept in _KEPT_FROM_TRAINING.items():
        if seeds[0] <= kept[-1] and kept[0] <= seeds[-1]:
            say(f"Warning: seeds {kept[0]}-{kept[-1]} are for {purpose}, so `ebus train` will refuse this dataset.")
    with progress_bar("Days", resumable=True) as progress:
        failures = collect_dataset(
            dataset_id,
            scenarios,
            specs[agent],
            seeds,
            expert=specs[expert] if expert else None,
            noise=noise,
            references=(AgentSpec.resolve("fcfs"), AgentSpec.resolve("milp")),
            reference_days=reference_days,
            env_id=env,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    for seed, failure in sorted(failures.items()):
        say(f"Seed {seed} failed, and is not in the dataset: {failure.error}")
    say(f"{dataset_id} has {episodes - len(failures)} of these {episodes} days of {env}, in {path}")
    raise typer.Exit(1 if failures else 0)
