"""Ladders from one reverse sweep, on paths or on a grid."""
