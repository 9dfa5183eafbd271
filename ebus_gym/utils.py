"""What the built-in agents use to check options, keep files and compile code, for those who write their own."""

from ebus_gym.engine import compile_cached
from ebus_gym.errors import OptionSet, did_you_mean, parse_options, require_extra
from ebus_gym.files import (
    claim_folder,
    csv_text,
    lock_folder,
    npz_bytes,
    read_bytes,
    refuse_other_settings,
    write_atomic,
)

__all__ = [
    "OptionSet",
    "claim_folder",
    "compile_cached",
    "csv_text",
    "did_you_mean",
    "lock_folder",
    "npz_bytes",
    "parse_options",
    "read_bytes",
    "refuse_other_settings",
    "require_extra",
    "write_atomic",
]
