"""A two-factor Cheyette model with skew and stochastic volatility."""
