"""The engine plans, calibrates, prices and reduces a job, as pure functions. It knows neither Dask nor the store.

The four steps are `planning`, `calibrating`, `valuing` and `reducing`, and `scheduling` puts their tasks in order.
`scheduling.in_process.sweep_in_process` runs them all in a few lines, so start there. The steps use these terms:

- A cell is one trade under one model. A partition is a set of cells that are priced together.
- A shock belongs to a scenario, and a bump to a risk figure. A ladder has a bucket for each quote or smile.
- A state is the index of a market in `BumpedMarkets`: 0 for the base, and n + 1 for bump n.
- A bucket's origin is the state that it is a small step from.
- A scope is the part of a trade's calibration basket that a model uses. Cells with one scope share a calibration.
- A sweep is a set of scenarios that are priced without risk. A stack is several markets that are priced as arrays.
- A sample is one independent estimate of a Monte Carlo price, from one or more blocks of paths.
- A twin is a model that lies one standard error away from a model that was calibrated on paths.
- A shift is the change in a figure from one standard error of noise in the exercise rule or in the calibration. Each
  independent source of that noise is a direction.
- An anchor holds a callable's exercise decisions in the base scenario, which nearby scenarios start from.
"""
