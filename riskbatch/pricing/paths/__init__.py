"""This package prices by Monte Carlo, with rates, coupons and payoffs on blocks of a model's paths."""
