"""This package holds indices, schedules, curves, volatility surfaces and fixings."""
