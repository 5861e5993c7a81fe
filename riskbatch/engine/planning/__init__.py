"""Step 1: choose each cell's method and calibration basket, and cut the book into partitions."""
