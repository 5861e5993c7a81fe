"""This package implements displaced LIBOR market models."""
