"""This package finds the swaps and swaptions that offset a book's ladders."""
