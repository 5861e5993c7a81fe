"""A trade becomes a product in steps: a named type → rows of legs → a booking → periods → coupons → the product."""
