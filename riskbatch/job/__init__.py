"""A job is read from its files, checked against its schema, and loaded as a `Job`."""
