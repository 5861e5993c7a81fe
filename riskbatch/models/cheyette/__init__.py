"""This package implements one-factor Cheyette models, with local and stochastic volatility."""
