"""The city model's scenarios: the schema, the duties that follow from it, and its checks."""
