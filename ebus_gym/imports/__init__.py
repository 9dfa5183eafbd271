"""Outside files in, a scenario and notes out: GTFS feeds and price tables."""

from ebus_gym.imports.imported import Imported
from ebus_gym.imports.prices import import_prices
from ebus_gym.imports.terminal import import_gtfs, list_terminals
from ebus_gym.imports.town import import_city, remake_town

__all__ = ["Imported", "import_city", "import_gtfs", "import_prices", "list_terminals", "remake_town"]
