"""What follows from the river network: the streams below given cells, and sub-catchments."""
