"""This package reads the files of Open Source Risk Engine (ORE)."""
