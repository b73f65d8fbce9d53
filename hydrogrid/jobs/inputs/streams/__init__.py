"""Which cells are streams, which part of them is wanted, and what a step along them weighs."""
