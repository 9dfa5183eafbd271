"""The policy for any network. docs/general.md describes it."""

__all__: list[str] = []
