"""Early exercise on paths: the regression, its checks, and the decisions that bumps and scenarios keep."""
