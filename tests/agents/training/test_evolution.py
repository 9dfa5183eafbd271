"""The linear correction that `es` adds to a network."""

from pathlib import Path

import numpy as np

from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.evolution import _with_correction, without_correction
from ebus_gym.utils import npz_bytes


def test_a_correction_adds_to_the_outputs_and_can_be_taken_out_again():
    def normal(*shape):
        return rng.normal(size=shape).astype(np.float32)

    rng = np.random.default_rng(0)
    layers = tuple((normal(inputs, outputs), normal(outputs)) for inputs, outputs in ((6, 5), (5, 4), (4, 3)))
    policy, correction, obs = Policy(normal(6), normal(6), layers), 0.1 * normal(7, 3), 3 * normal(50, 6)
    corrected = _with_correction(policy, correction)
    added = policy.inputs(obs) @ correction[:-1] + correction[-1]
    np.testing.assert_allclose(corrected(obs), policy(obs) + added, atol=1e-4)
    Path("checkpoint").write_bytes(npz_bytes(correction=correction, step=1))
    np.testing.assert_allclose(without_correction(corrected, Path("checkpoint"))(obs), policy(obs), atol=1e-4)
