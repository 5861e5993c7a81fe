"""A quote or fixing is suspect if its neighbours contradict it. It is used as it is, and named on the trades."""
