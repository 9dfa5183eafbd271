"""The sweep's tests import `two_lines` from here."""

from tests.imports.feeds import two_lines

__all__ = ["two_lines"]
