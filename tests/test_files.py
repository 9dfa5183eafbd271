"""Reading and writing files, and showing users' names."""

from pathlib import Path

import pytest

from ebus_gym import InputError
from ebus_gym.files import claim_folder, csv_text, refuse_other_settings, slug, write_atomic


def test_a_write_that_fails_leaves_the_old_content_and_nothing_else(monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    path = Path("new/a.txt")
    write_atomic(path, "old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(InputError, match="No space left"):
        write_atomic(path, "new", overwrite=True)
    assert list(path.parent.iterdir()) == [path] and path.read_text() == "old"


def test_a_folder_keeps_its_first_marker_and_is_refused_for_other_work():
    folder = Path("out")
    first = claim_folder(folder, "m.json", "kind", {"seed": 1, "format_version": 2}, newest=2)
    assert first["seed"] == 1 and claim_folder(folder, "m.json", "kind", {"seed": 2}, newest=2) == first
    for name, kind, message in [("m.json", "kind", "Upgrade"), ("m.json", "other", "not an"), ("n", "kind", "holds")]:
        with pytest.raises(InputError, match=message):
            claim_folder(folder, name, kind, {})


def test_only_the_settings_that_differ_as_json_are_named():
    with pytest.raises(InputError, match=r"^Other seed and noise. Stop.$"):
        refuse_other_settings(
            {"sizes": [1], "seed": 1, "x": 0}, {"sizes": (1,), "seed": 2, "noise": 0}, "Other", "Stop."
        )


def test_a_spreadsheet_runs_no_cell_as_a_formula():
    assert csv_text([["=1+1", " @x", -1, float("nan"), "a"]]) == "'=1+1,' @x,-1,,a\r\n"


def test_no_folder_has_a_name_that_windows_reserves():
    names = ["aux", "con", "nul", "com1", "lpt9", "prn"]
    assert not set(map(slug, names)) & set(names) and slug("console") == "console"
