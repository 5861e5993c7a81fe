"""Queries, differences, P&L and the papers' studies: data in, data out."""
