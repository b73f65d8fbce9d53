"""Outputs that appear under their names only when all are complete."""
