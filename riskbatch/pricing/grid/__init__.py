"""Backward induction on a model's lattice."""
