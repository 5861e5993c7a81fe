"""From a trade's rows to its product: named types → rows of legs → a booking → periods → coupons → the product."""
