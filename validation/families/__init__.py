"""Families of related trades. Those of one family share a schedule, and so most of their calibrations."""
