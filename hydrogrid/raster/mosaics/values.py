"""One meaning for the numbers of a mosaic, whose tiles may differ in unit, scale or codes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster.encodings import ENCODING_TAG
from hydrogrid.raster.height_units import (
    assumed_unit,
    holds_depths,
    same_unit,
    unit_name,
    vertical_unit,
)
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.unit_names import metres_in, names_a_unit
from hydrogrid.raster.validity import working_dtype


class Conversion(NamedTuple):
    """What turns a tile's stored numbers into the mosaic's."""

    scale: float = 1.0
    offset: float = 0.0


def common_band(
    tiles: list[Source], interpolated: bool, z_unit: str | None
) -> tuple[Band, list[Conversion]]:
    """Return the mosaic's band, and each tile's conversion to it.

    Tiles that agree keep their stored numbers. Any others become floats, in the unit of the first
    tile that has one.
    """
    first, tags = tiles[0].band, _common_tags(tiles, interpolated)
    units, factors = _common_unit(tiles, z_unit)
    conversions = [
        Conversion(tile.band.scale * factor, tile.band.offset * factor)
        for tile, factor in zip(tiles, factors, strict=True)
    ]
    dtype = np.result_type(*(tile.band.dtype for tile in tiles))
    band = replace(first, dtype=dtype, masked=True, units=units, tags=tags)
    floating = replace(band, dtype=working_dtype(dtype), nodata=math.nan, extra_nodata=None)
    if len({str(conversion) for conversion in conversions}) > 1 or set(factors) != {1}:
        return replace(floating, dtype=np.dtype(np.float64), scale=1.0, offset=0.0), conversions
    if len({str(tile.band.nodata) for tile in tiles}) > 1:
        band = replace(band, nodata=None)
    return floating if interpolated else band, [Conversion()] * len(tiles)


def _common_tags(tiles: list[Source], interpolated: bool) -> dict[str, str]:
    """Return the first tile's tags, once it is clear that they hold for the others."""
    depths = {holds_depths(tile): tile for tile in tiles}
    if len(depths) > 1:
        raise InputError(
            f"{depths[True].name} holds depths, and {depths[False].name} heights. "
            "Multiply the depths by -1 first."
        )
    coded = {tile.band.tags.get(ENCODING_TAG): tile for tile in tiles}
    untagged = coded.pop(None, None)
    if not coded:
        return tiles[0].band.tags
    (encoding, tile), *others = coded.items()
    if others:
        raise InputError(
            f"{tile.name} holds {encoding} directions, and {others[0][1].name} {others[0][0]} "
            "directions. Write all the tiles with one --encoding."
        )
    if interpolated:
        raise InputError(
            f"{tile.name} holds directions, which cannot be interpolated to another grid. "
            "Route the mosaic of the DEMs instead."
        )
    if untagged:
        notice(f"{untagged.name} is taken to hold {encoding} directions, as {tile.name} does.")
    return tiles[0].band.tags | {ENCODING_TAG: str(encoding)}


def _common_unit(tiles: list[Source], z_unit: str | None) -> tuple[str, list[float]]:
    """Return the mosaic's unit, and how many of it make one of each tile's."""
    crss = {tile.georeference.crs and tile.georeference.crs.wkt: tile for tile in tiles}
    of_crs = {wkt: vertical_unit(tile.georeference) for wkt, tile in crss.items()}
    of_text = {text: metres_in(text) for text in {tile.band.units for tile in tiles}}
    sizes = [
        of_text[tile.band.units] or of_crs[tile.georeference.crs and tile.georeference.crs.wkt]
        for tile in tiles
    ]
    declared = [(tile, size) for tile, size in zip(tiles, sizes, strict=True) if size]
    silent = [tile for tile, size in zip(tiles, sizes, strict=True) if not size]
    if not declared:
        named = {t.band.units.strip().lower(): t for t in tiles if names_a_unit(t.band.units)}
        if len(named) > 1 and z_unit is None:
            raise _unclear(*list(named.values())[:2])
        return next((tile.band.units for tile in named.values()), ""), [1.0] * len(tiles)
    leader, metres = declared[0]
    other = next((tile for tile, size in declared if not same_unit(size, metres)), None)
    if other and z_unit:
        raise InputError(
            f"--z-unit gives all tiles one unit, but {_in_unit(leader)} and {_in_unit(other)}. "
            "Leave it out to have them converted, or correct the unit in the files."
        )
    for tile in silent if z_unit is None else ():
        if other:
            raise InputError(
                f"The tiles differ in their units, and {_in_unit(tile)}. Set its unit, as with "
                "gdal_edit -units."
            )
        if names_a_unit(tile.band.units) or not same_unit(assumed_unit(tile.georeference), metres):
            raise _unclear(leader, tile)
    if other:
        notice(
            f"The tiles differ in their units: {_in_unit(leader)} and {_in_unit(other)}. "
            f"All heights are converted to {unit_name(metres)}."
        )
    factors = [
        size / metres if size and not z_unit and not math.isclose(size, metres) else 1.0
        for size in sizes
    ]
    return leader.band.units if of_text[leader.band.units] else unit_name(metres), factors


def _unclear(first: Source, second: Source) -> InputError:
    return InputError(
        f"The tiles may differ in their units: {_in_unit(first)}, but {_in_unit(second)}. If all "
        "have one unit, give --z-unit; else set each file's, as with gdal_edit -units."
    )


def _in_unit(tile: Source) -> str:
    if names_a_unit(tile.band.units):
        return f"{tile.name} is in {tile.band.units!r}"
    metres = vertical_unit(tile.georeference)
    return f"{tile.name} is in {unit_name(metres)}" if metres else f"{tile.name} has no unit"
