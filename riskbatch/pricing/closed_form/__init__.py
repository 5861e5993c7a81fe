"""This package prices by formula: linear legs off the curves, coupons from a rate's law, Europeans off the cube."""
