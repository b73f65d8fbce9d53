"""The cells of a VRT that none of its sources covers. Without a nodata value GDAL makes them 0."""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.grid import Box


def boxes_around_gaps(dataset: Any, band: int) -> Array | None:
    """Return the top, left, bottom and right of each source, if they leave any cell uncovered."""
    from xml.etree import ElementTree

    root = ElementTree.fromstring(dataset.tags(ns="xml:VRT").get("xml:VRT") or "<none/>")
    element = root.find(f"VRTRasterBand[@band='{band}']")
    sources = [] if element is None else [e for e in element if e.tag.endswith("Source")]
    rectangles = [source.find("DstRect") for source in sources]
    if not rectangles or None in rectangles:  # one without a rectangle fills the raster
        return None
    keys = ("yOff", "xOff", "ySize", "xSize")
    boxes = np.array([[float(r.get(key, 0)) for key in keys] for r in rectangles if r is not None])
    boxes[:, 2:] += boxes[:, :2]
    boxes = np.clip(np.round(np.nan_to_num(boxes)), 0, 2 * dataset.shape).astype(np.int64)
    rows = np.unique([0, *boxes[:, 0], *boxes[:, 2]])
    whole = all(_covers_row(boxes, row, dataset.width) for row in rows[rows < dataset.height])
    return None if whole else boxes


def uncovered(boxes: Array, box: Box) -> Array:
    """Return which cells of a box lie in none of the `boxes_around_gaps`."""
    local, gaps = np.maximum(boxes - 2 * box[:2], 0), np.ones(box.shape, bool)
    near = (local[:, :2] < box.shape).all(axis=1) & (local[:, 2:] > 0).all(axis=1)
    for top, left, bottom, right in local[near].tolist():
        gaps[top:bottom, left:right] = False
    return gaps


def _covers_row(boxes: Array, row: int, width: int) -> bool:
    crossing = boxes[(boxes[:, 0] <= row) & (boxes[:, 2] > row)]
    crossing = crossing[np.argsort(crossing[:, 1])]
    reached = np.maximum.accumulate(np.append(0, crossing[:, 3]))
    return bool((np.append(crossing[:, 1], width) <= reached).all())
