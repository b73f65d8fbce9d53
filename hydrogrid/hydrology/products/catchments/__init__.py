"""Catchments of outlets, and the paths of water, on as few clusters as they need."""
