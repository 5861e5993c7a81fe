"""Step 4 turns the tasks' outcomes into each cell's figures and status, and the book's totals."""
