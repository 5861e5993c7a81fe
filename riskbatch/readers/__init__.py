"""Tables and trees to trades, quotes, fixings and sweeps, with one folder for each format."""
