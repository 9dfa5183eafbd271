"""What the `ebus scenario import-*` commands share."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ebus_gym._errors import InputError
from ebus_gym._files import refuse_overwrite
from ebus_gym.cli._output import say
from ebus_gym.scenario import Imported, check_scenario, save_scenario

Out = Annotated[Path | None, typer.Option("--out", "-o", help="The scenario file to write.")]
Encoding = Annotated[str | None, typer.Option(help="The code page of a feed that is not Unicode, such as cp1251.")]


def parse_date(text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError as error:
        raise InputError(f"--date must be a date such as 2024-03-15, not {text!r}.") from error


def new_file(out: Path | None, force: bool) -> Path:
    if out is None:
        raise InputError("Name the file to write with -o.")
    refuse_overwrite(out, force)
    return out


def given_options(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def save_imported(imported: Imported, out: Path, force: bool, kept_notes: Sequence[str] = ()) -> None:
    save_scenario(imported.scenario, out, notes=(*kept_notes, *imported.notes), overwrite=force)
    findings = [f"{finding.severity}: {finding.message}" for finding in check_scenario(imported.scenario)]
    say("\n".join([*imported.notes, *findings, f"Wrote {out}"]))
