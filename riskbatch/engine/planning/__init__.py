"""Step 1 chooses each cell's method and calibration basket, and cuts the book into partitions."""
