"""Step 2 builds the base, bumped and shocked markets, and calibrates each model in them."""
