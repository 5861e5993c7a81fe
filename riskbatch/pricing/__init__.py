"""This package values a product under a model."""
