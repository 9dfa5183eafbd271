"""Give a policy of EBusCity-v0 the swaps of one of EBusDispatch-v0. Usage: python join_swaps.py CITY DISPATCH OUT

Each is a run's folder, and CITY was trained on from DISPATCH, so they scale their inputs alike. The two networks come
to stand side by side in one.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from ebus_gym.agents.policies import Policy

if __name__ == "__main__":
    city, dispatch = (Policy.load(Path(folder) / "policy.safetensors") for folder in sys.argv[1:3])
    features = len(city.offset)
    if not np.array_equal([city.offset, city.scale], [dispatch.offset[:features], dispatch.scale[:features]]):
        raise SystemExit("The two policies scale their inputs differently.")
    *hidden, (weights, bias) = dispatch.layers
    pairs = list(zip(city.layers, [*hidden, (weights[:, -1:], bias[-1:])], strict=True))
    layers = [(block_diag(own[0], other[0]), np.append(own[1], other[1])) for own, other in pairs]
    own_first = np.pad(city.layers[0][0], ((0, len(dispatch.offset) - features), (0, 0)))
    layers[0] = np.hstack([own_first, dispatch.layers[0][0]]), layers[0][1]  # both read the same inputs
    joined = replace(dispatch, layers=tuple(layers), recipe=city.recipe)
    joined.save(Path(sys.argv[3]) / "policy.safetensors", overwrite=True)
