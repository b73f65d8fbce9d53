"""Where water would stand: filling, lakes, breaching, voids and the sea."""
