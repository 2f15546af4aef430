"""`auto`: one tracker for one target or many, from a scan to its estimates."""
