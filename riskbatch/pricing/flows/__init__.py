"""This package gives a trade's value payment by payment, and the figures that a desk reads off that."""
