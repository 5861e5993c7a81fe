"""This package reads FpML 5 swaps, FRAs, caps and floors, and swaptions."""
