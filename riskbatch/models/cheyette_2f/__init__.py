"""This package implements a two-factor Cheyette model with skew and stochastic volatility."""
