"""Shocks and risk bumps are functions from one market and model set to another."""
