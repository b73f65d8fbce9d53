"""Shortest paths (the paper's section 3) and breadth-first order (section 4)."""
