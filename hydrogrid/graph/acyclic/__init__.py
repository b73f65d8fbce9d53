"""Topological sorting (the paper's section 6) and time-forward processing (section 7)."""
