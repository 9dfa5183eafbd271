"""One day of electricity prices from a table: a plain one, or a day-ahead export as it was downloaded."""
