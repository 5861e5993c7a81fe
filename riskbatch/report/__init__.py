"""This package writes terminal tables, HTML and exports. It shows what it is given, and computes nothing."""
