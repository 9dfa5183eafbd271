"""One day of a GTFS feed. These modules need the `gtfs` extra."""
