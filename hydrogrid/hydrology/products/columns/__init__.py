"""What describes each labelled catchment: totals over its cells, and its longest flow path."""
