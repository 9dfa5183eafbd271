"""A generated scenario follows from its seed."""

import numpy as np
import pytest

from ebus_gym import InputError, generate_scenario, load_scenario


def test_a_seed_gives_the_same_network_also_as_a_file(cli):
    cli("scenario", "generate", "g.toml", "--seed", 1003)
    assert load_scenario("g.toml") == generate_scenario(np.int64(1003)) != generate_scenario(1004)
    with pytest.raises(InputError, match="whole number"):
        generate_scenario(1.5)
