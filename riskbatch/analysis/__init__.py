"""This package queries, compares and attributes results, and runs the papers' studies.

It returns data and prints none.
"""
