"""This package implements one-factor Hull-White with piecewise constant volatility."""
