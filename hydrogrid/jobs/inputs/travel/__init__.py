"""What `cost_distance` reads besides its sources: the ground, its friction, and destinations."""
