"""This package writes, verifies and opens the Zarr store."""
