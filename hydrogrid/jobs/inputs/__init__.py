"""What jobs read: terrain, directions, gauges, thresholds, weights and conditioning."""
