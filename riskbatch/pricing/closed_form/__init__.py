"""Prices by formula: linear legs off the curves, coupons from a rate's law, and Europeans off the cube."""
