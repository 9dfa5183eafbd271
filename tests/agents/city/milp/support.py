"""Days that the expert's tests share."""

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import run_day


def day(town, name, seed=1000, **options):
    return run_day(town, AgentSpec.resolve(name, **options), seed, trace=True)


def metrics(town, name, **options):
    return day(town, name, **options).metrics
