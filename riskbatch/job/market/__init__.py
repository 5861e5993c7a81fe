"""These modules build a job's indices and markets from its keys and its quotes."""
