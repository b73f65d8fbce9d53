"""What follows from directions: basins, watersheds, rivers, HAND, lengths and slope."""
