"""This package reduces a run to the small tables that the morning report shows."""
