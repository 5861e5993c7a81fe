"""The `market` model prices vanillas straight off the quoted curves and surfaces."""
