"""Step 2: build the base, bumped and shocked markets, and calibrate each model in them."""
