"""The trade CSV of OpenGamma Strata."""
