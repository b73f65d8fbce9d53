"""From a layer of labels to polygons, and from lists of cells to lines."""
