"""This package reads the trade CSV of OpenGamma Strata."""
