"""This package attributes each trade's change in value between two runs to its causes."""
