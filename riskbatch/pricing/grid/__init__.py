"""This package prices by backward induction on a model's lattice."""
