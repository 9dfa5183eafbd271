"""Readers of users' files: GTFS feeds and price tables. They know no scenario."""
