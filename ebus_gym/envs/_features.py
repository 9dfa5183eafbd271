"""Keeps a path of release 1.1: a saved Stable-Baselines3 model whose own code uses `Feature` looks for it here."""

from ebus_gym.sim import Feature

__all__ = ["Feature"]
