"""The algorithms behind `ebus train`. Those for a network need torch, from the `train` extra."""

__all__: list[str] = []
