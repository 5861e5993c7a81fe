"""This package implements LIBOR market models whose volatility is stochastic, and independent of the rates."""
