"""This package reads trades, quotes, fixings and sweeps from tables and trees. Each format has a folder."""
