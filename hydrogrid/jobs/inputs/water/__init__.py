"""Losses along the flow, the sources and stages of floods, and wet areas as an output."""
