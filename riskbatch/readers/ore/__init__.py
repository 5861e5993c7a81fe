"""The files of Open Source Risk Engine (ORE)."""
