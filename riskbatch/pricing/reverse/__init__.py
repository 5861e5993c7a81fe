"""Each payoff's reverse step: from a value back to the baskets that it read, and on to a ladder's rungs."""
