"""Features from vector files, and from Python objects that hold the same."""
