"""This package implements SABR with a mean-reverting log-volatility, and the term-structure model that it drives."""
