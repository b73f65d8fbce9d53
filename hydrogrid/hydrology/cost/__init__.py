"""Cost distance, and the backlinks, allocation and paths that follow from it."""
