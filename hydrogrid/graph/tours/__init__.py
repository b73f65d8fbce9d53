"""Euler tours (the paper's section 8)."""
