"""These labels mean something in every job and store, so no book or model may take them."""

ALL_BOOKS = "*"
PRIMARY = "primary"  # stands for each trade's own model
