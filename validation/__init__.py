"""Seeded markets and trades, priced under every model and held to rules that need no outside reference."""
