"""Outlets and gauges: reading them, putting them on their streams, and what drains to them."""
