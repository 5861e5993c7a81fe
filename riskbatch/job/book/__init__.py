"""These modules build a job's book from its rows, with each trade's collateral, doubts and primary model."""
