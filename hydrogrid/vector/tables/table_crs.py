"""The CRS and unit of a table's coordinates, from what its header and its other columns declare."""

import re
from typing import TYPE_CHECKING

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster import placement
from hydrogrid.raster.georeference import Georeference
from hydrogrid.vector.tables.coordinate_names import FOOT, US_FOOT, Column, Pair, words_of
from hydrogrid.vector.tables.spreadsheet import Sheet

if TYPE_CHECKING:
    import pyproj

_DATUMS = {
    **{"wgs84": 4326, "wgs1984": 4326, "wgs72": 4322, "nad83": 4269, "nad27": 4267},
    **{"oldhi": 4135, "etrs89": 4258, "ed50": 4230, "osgb36": 4277, "gda94": 4283},
    **{"gda2020": 7844, "agd66": 4202, "agd84": 4203, "nzgd2000": 4167, "nzgd49": 4272},
    **{"sirgas2000": 4674, "sad69": 4618},
    **{"northamericandatumof1983": 4269, "northamericandatumof1927": 4267},
}
_GRIDS = {"lv95": 2056, "lv03": 21781, "bng": 27700, "nztm": 2193, "l93": 2154, "lambert93": 2154}
_CRS_WORDS = {"crs", "srs", "epsg", "srid"}
_HORIZONTAL = {"coord", "coordinate", "horizontal", "horiz", "geodetic"}
_VERTICAL = {"alt", "altitude", "vertical", "vert", "elev", "elevation", "height", "z"}

Groups = list[tuple["pyproj.CRS | None", Array]]
"""Each CRS, with a mask of the rows that are in it. None stands for the raster's."""


def crs_of_rows(
    sheet: Sheet, pair: Pair, grid: Georeference, point_crs: "pyproj.CRS | None"
) -> Groups:
    """Return the CRS of each row: `point_crs`, else the one declared, else the raster's.

    Longitude and latitude that declare none are WGS 84, unless the raster is in degrees too.
    """
    name, everywhere = sheet.table.name, np.ones(len(sheet.lines), bool)
    if grid.crs is None:
        return [(None, everywhere)]
    codes = _codes_in_column(sheet, pair)
    codes[codes == 0] = _code_in_name(pair.x, pair.in_degrees)
    declared = {code: _crs(code, name) for code in np.unique(codes[codes > 0]).tolist()}
    if point_crs is not None:
        for crs in [crs for crs in declared.values() if not placement.same_crs(crs, point_crs)][:1]:
            notice(f"{name} says {crs.name}, but --point-crs {point_crs.name} is used.")
        return [(point_crs, everywhere)]
    groups: Groups = [(crs, codes == code) for code, crs in declared.items()]
    if not codes.all():
        groups.append((_assumed(pair, grid, name), codes == 0))
    return groups


def _assumed(pair: Pair, grid: Georeference, name: str) -> "pyproj.CRS | None":
    if pair.in_degrees and placement.full_turn(grid) != 360:
        crs = grid.horizontal_crs
        if crs is not None and (crs.is_projected or crs.is_geographic):
            notice(f"The longitudes and latitudes in {name} are taken as WGS 84; see --point-crs.")
            return placement.wgs84()
    zone = re.search(r"\b(?:utm|zone) (?:z )?(\d\d?)\b", " ".join(words_of(pair.x.name)))
    ours = grid.horizontal_crs.utm_zone if zone and grid.horizontal_crs else None
    if zone and ours and int(zone[1]) != int(ours[:-1]) and int(zone[1]) <= 60:
        raise InputError(
            f"{name} has {pair.x.name}, but the raster is in UTM zone {ours}. "
            "Name the table's CRS with --point-crs."
        )
    return None


def _crs(code: int, name: str) -> "pyproj.CRS":
    import pyproj

    try:
        return pyproj.CRS.from_epsg(code)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{name} names EPSG:{code}, which is not a CRS. Correct that.") from None


def _code_in_name(column: Column, in_degrees: bool) -> int:
    """Return the EPSG code that a name such as `lat_nad27` or `X (EPSG:2056)` gives, or 0."""
    words = words_of(column.name)
    if code := re.search(r"\bepsg ([0-9]{4,5})\b", " ".join(words)):
        return int(code[1])
    known = _DATUMS if in_degrees else _GRIDS
    phrases = [*words, *map(str.__add__, words, words[1:])]
    usual = _DATUMS["nad83"] if column.name.lower() == "dec_long_va" else 0
    return next((known[phrase] for phrase in phrases if phrase in known), usual)


def _codes_in_column(sheet: Sheet, pair: Pair) -> Array:
    """Return each row's EPSG code, or 0, by a column such as `epsg` or `dec_coord_datum_cd`."""
    decimal = "dec" in pair.x.words
    small = any(placement.look_like_degrees(*xy.T) for xy in sheet.readings)
    for name in sorted(sheet.attributes, key=lambda name: ("dec" in words_of(name)) != decimal):
        words = set(words_of(name))
        numbered = bool(words & _CRS_WORDS)
        if not (numbered or ("datum" in words and pair.in_degrees)) or words & _VERTICAL:
            continue
        if name.lower() == "coord_datum_cd" and decimal:
            continue  # that is the datum of lat_va and long_va
        texts = ["" if value is None else str(value) for value in sheet.attributes[name].tolist()]
        codes = {
            text: _code(text, numbered, pair.in_degrees, small) for text in dict.fromkeys(texts)
        }
        unknown = [text for text, code in codes.items() if code is None]
        if unknown and (numbered or words & _HORIZONTAL or any(codes.values())):
            notice(
                f"{name} in {sheet.table.name} has {unknown[0][:40]!r}, which is not understood. "
                "If it matters, give --point-crs."
            )
        if any(codes.values()):
            return np.array([codes[text] or 0 for text in texts])
    return np.zeros(len(sheet.lines), int)


def _code(text: str, numbered: bool, in_degrees: bool, small: bool) -> int | None:
    """Return the EPSG code that a field gives: 0 if it gives none, None if it is not understood.

    A CRS that cannot be that of these coordinates is taken to be about other columns. `in_degrees`
    is what their names say, and `small` whether their values could be degrees.
    """
    bare = re.sub(r"[\W_]", "", text.lower().removesuffix(".0"))
    if number := re.fullmatch(f"(?:epsg){'?' * numbered}([0-9]{{4,5}})", bare):
        import pyproj

        try:
            crs = pyproj.CRS.from_epsg(int(number[1]))
        except pyproj.exceptions.CRSError:
            return None
        fits = (in_degrees or small) if crs.is_geographic else (crs.is_projected and not in_degrees)
        return int(number[1]) if fits else 0
    return 0 if bare in ("", "nan") else (_DATUMS if in_degrees else _GRIDS).get(bare)


def unit_factor(column: Column, crs: "pyproj.CRS | None", grid: Georeference, name: str) -> float:
    """Return what turns the column's values into the unit of their `crs`, or else the raster's."""
    if column.metres is None:
        return 1.0
    crs = crs or grid.horizontal_crs
    if crs is None and column.metres == 1:
        return 1.0
    if crs is None:
        notice(
            f"The raster has no CRS, so it is taken to have the unit of {column.name} in {name}."
        )
        return 1.0
    if crs.is_geographic:
        raise InputError(
            f"{name} has lengths under {column.name}, but {crs.name} is in degrees. "
            "Name the table's CRS with --point-crs."
        )
    unit = crs.axis_info[0].unit_conversion_factor
    if np.isclose(column.metres, unit, rtol=1e-9) or (
        column.metres == FOOT and np.isclose(unit, US_FOOT, rtol=1e-4)
    ):
        return 1.0  # "ft" is the CRS's own kind of foot
    notice(
        f"{column.name} in {name} is converted to the {crs.axis_info[0].unit_name} of {crs.name}."
    )
    return float(column.metres / unit)
