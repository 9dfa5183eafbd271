"""Reading and writing files, and showing users' names."""

from ebus_gym.files import slug


def test_no_folder_has_a_name_that_windows_reserves():
    names = ["aux", "con", "nul", "com1", "lpt9", "prn"]
    assert not set(map(slug, names)) & set(names) and slug("console") == "console"
