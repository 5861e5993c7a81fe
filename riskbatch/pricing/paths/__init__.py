"""Monte Carlo: rates, coupons and payoffs on blocks of a model's paths."""
