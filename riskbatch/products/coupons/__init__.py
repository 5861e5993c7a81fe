"""A coupon, and the condition that ends a note, are expression trees. Each job on a tree has its own module."""
