"""A raster as a notebook shows it: a thumbnail beside its facts."""

import base64
import io
import math
from collections.abc import Sequence
from html import escape

import numpy as np

from hydrogrid.errors import HydrogridError
from hydrogrid.jobs.commands.plot import thumbnail
from hydrogrid.raster.source import Source
from hydrogrid.raster.views.calculations import KIND_TAG

_SIDE = 220
_MOST_CELLS = 2**28  # a thumbnail reads every cell, and nobody has asked for it


def card(bands: Sequence[Source]) -> str:
    """Return the card as HTML. Names and units come from users' files, and so are escaped."""
    source, facts = bands[0], _facts(bands[0])
    if len(bands) > 1:
        facts["bands"] = "; ".join(f"{n}: {b.band.description}" for n, b in enumerate(bands, 1))
    rows = "".join(
        f'<tr><th style="text-align:right;padding:1px 8px">{name}</th>'
        f'<td style="text-align:left;padding:1px 8px">{escape(value)}</td></tr>'
        for name, value in facts.items()
        if value
    )
    title = escape(source.band.description or source.name)
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:16px;align-items:center">'
        f"{_picture(source)}<div><strong>{title}</strong><table>{rows}</table></div></div>"
    )


def _facts(source: Source) -> dict[str, str]:
    """Return the rows of the table by their labels. An empty one is not shown."""
    where, band, crs = source.georeference, source.band, source.georeference.horizontal_crs
    t, (west, south, east, north) = where.transform, where.bounds
    unit = crs.axis_info[0].unit_name if crs and crs.axis_info else ""
    scaled = (band.scale, band.offset) != (1, 0)
    return {
        "size": f"{where.shape[0]:,} rows x {where.shape[1]:,} columns",
        "dtype": band.dtype.name,
        "scale": f"{band.scale:g}, offset {band.offset:g}" if scaled else "",
        "units": band.units,
        "nodata": "none" if band.nodata is None else f"{band.nodata:.10g}",
        "CRS": crs.name if crs else "none",
        "cell": f"{math.hypot(t.a, t.d):.6g} x {math.hypot(t.b, t.e):.6g} {unit}",
        "x": f"{west:.9g} to {east:.9g}",
        "y": f"{south:.9g} to {north:.9g}",
        "file": source.name if source.paths and KIND_TAG not in band.tags else "",
    }


def _picture(source: Source) -> str:
    """Return the thumbnail as HTML, or a few words on why there is none."""
    if source.georeference.cells > _MOST_CELLS:
        return "<em>Too large for a thumbnail. <code>plot()</code> draws it.</em>"
    try:
        rgba, tallness = thumbnail(source, _SIDE)
    except HydrogridError as error:
        return f'<em style="max-width:{_SIDE}px">No thumbnail. {escape(str(error))}</em>'
    from matplotlib.image import imsave

    png = io.BytesIO()
    imsave(png, np.ascontiguousarray(rgba.clip(0, 1)), format="png", origin="upper")
    width, height = (max(round(_SIDE * min(share, 1)), 8) for share in (1 / tallness, tallness))
    return (
        f'<img alt="thumbnail" style="width:{width}px;height:{height}px" '
        f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
    )
