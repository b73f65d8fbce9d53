"""Minimum spanning trees (the paper's section 5)."""
