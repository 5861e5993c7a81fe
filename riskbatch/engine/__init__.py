"""Plan, calibrate, price and reduce, as pure functions. It knows neither Dask nor the store."""
