"""From a layer of labels to polygons."""
