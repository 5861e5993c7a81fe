"""Writing, verifying and opening the Zarr store."""
