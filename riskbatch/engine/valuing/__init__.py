"""Step 3: the tasks that price a partition, or take its trades apart into cash flows."""
