"""Step 3 prices each partition, or takes its trades apart into cash flows."""
