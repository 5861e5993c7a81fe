"""Coupons, and the conditions that end a note, as expression trees. Each job on a tree has a module of its own."""
