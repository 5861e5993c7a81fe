"""This package renders the morning report as one self-contained HTML file."""
