"""The algorithms behind `ebus train`. Running one needs torch, from the `train` extra."""

__all__: list[str] = []
