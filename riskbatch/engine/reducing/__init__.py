"""Step 4: from the tasks' outcomes to each cell's figures and status, and the book's totals."""
