"""How a model's whole-fleet observation is put together."""

from typing import Any

import numpy as np

from ebus_gym._engine._jit import EntryPoint


class FleetView:
    """`columns` names the features of each table, of the `globals`, and of the `decision`, which has those too.

    A table has the name of the array that it describes. `describe` takes the arrays, and the tables to fill.
    """

    def __init__(self, columns: dict[str, tuple[str, ...]], describe: EntryPoint, bound: float) -> None:
        self._columns, self._describe, self._bound = columns, describe, bound
        self._tables = [key for key in columns if key not in ("globals", "decision")]
        self._globals = [columns["decision"].index(name) for name in columns["globals"]]

    def shapes(self, arrays: Any) -> dict[str, tuple[int, ...]]:
        """Of one row's observation."""
        rows = {key: (getattr(arrays, key).shape[1],) for key in self._tables}
        return {key: (*rows.get(key, ()), len(names)) for key, names in self._columns.items()}

    def observation(self, arrays: Any, obs: Any) -> dict[str, Any]:
        """Of every row of the arrays. `obs` is their default observation."""
        shapes = self.shapes(arrays)
        tables = {key: np.zeros((len(obs), *shapes[key]), np.float32) for key in self._tables}
        self._describe.call(arrays, *tables.values())
        clipped = {key: np.clip(table, -self._bound, self._bound, out=table) for key, table in tables.items()}
        return clipped | {"globals": obs[:, self._globals], "decision": obs}
