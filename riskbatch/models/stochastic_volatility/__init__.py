"""This package holds variance processes, and prices European options on a rate that one of them drives."""
