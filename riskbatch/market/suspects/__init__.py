"""Quotes and fixings that their neighbours contradict. They are used as they are, and named on the trades."""
