"""Sums, paths, orders and inheritance on a drainage forest (the paper's section 9)."""
