"""What a file says about its values, in the places where GDAL does not look for it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from hydrogrid.options import Z_UNITS
from hydrogrid.raster.gdal.datasets import header_texts
from hydrogrid.raster.unit_names import names_a_unit

DOWNWARD = {"positive": "down"}
"""The tag of a band whose values are depths, as the CF conventions write it."""

_QUANTITIES = ("z", "vertical", "vert", "elevation", "elev", "height", "data", "value", "grib", "")
_UNIT_KEYS = [f"{of}{unit}" for of in _QUANTITIES for unit in ("units", "unit", "unittype")]
_HEADERS = (".prj", "prj.adf", ".hdr", ".sgrd")


def declared_unit(dataset: Any, band: int) -> str:
    """Return the unit of a band's values as the file spells it, or "" if it gives none."""
    if names_a_unit(unit := dataset.units[band - 1] or ""):
        return unit
    unit = unit_in_tags(dataset.tags(band)) or unit_in_tags(dataset.tags())
    if unit or dataset.driver == "GTiff":
        return unit
    envi = {key: value for key, value in dataset.tags(ns="ENVI").items() if key != "units"}
    return unit_in_tags(envi) or unit_in_headers(dataset.files)


def unit_in_tags(tags: Mapping[Any, Any]) -> str:
    """Return the unit that a tag or attribute such as `units` or `ELEVATION_UNITS` gives."""
    plain = {"".join(filter(str.isalnum, str(key).lower())): value for key, value in tags.items()}
    units = (plain[key] for key in _UNIT_KEYS if key in plain)
    return next((unit for unit in units if isinstance(unit, str) and names_a_unit(unit)), "")


def unit_in_headers(paths: Iterable[str]) -> str:
    """Return the unit from Esri's `Zunits` or `VERTCS`, or SAGA's `UNIT`, in any of these files."""
    for text in header_texts(paths, _HEADERS):
        line = re.search(r"(?im)^[ \t]*(?:z_?units[ \t=]+|unit[ \t]*=[ \t]*)(\S.*?)\s*$", text)
        line = line or re.search(r'(?is)VERT_?CS\[.*?UNIT\["([^"]+)"', text)
        if line and names_a_unit(line[1]):
            return esri_unit(line[1])
    return ""


def declared_scaling(dataset: Any, band: int) -> tuple[float, float]:
    """Return a band's scale and offset, which GDAL does not report from a SAGA grid's header."""
    scaling = {"factor": dataset.scales[band - 1], "offset": dataset.offsets[band - 1]}
    if dataset.driver == "SAGA":
        for text in header_texts(dataset.files, (".sgrd",)):
            for key, number in re.findall(r"(?im)^z_(factor|offset)\s*=\s*(-?\d*\.?\d+)\s*$", text):
                if float(number) != (1 if key.lower() == "factor" else 0):
                    scaling[key.lower()] = float(number)
    return scaling["factor"], scaling["offset"]


def esri_unit(unit: str) -> str:
    """Return a name for the unit, which Arc/Info may give as the number of them in a metre."""
    if not names_a_unit(unit):
        return ""
    if not re.fullmatch(r"\d*\.?\d+", unit) or not float(unit):
        return unit
    named = (name for name, metres in Z_UNITS.items() if abs(metres * float(unit) - 1) < 1e-6)
    return next(named, f"{1 / float(unit):.12g} m")


def describes_cells(variable: str) -> bool:
    """Return whether a variable's name is that of bounds or coordinates, not that of a raster."""
    pattern = r"\w*_(bnds|bounds|vertices)|bounds_\w+|(nav_|x)?(lat|latitude|lon|long|longitude)"
    return bool(re.fullmatch(pattern, re.split("[:/]", variable)[-1].lower()))


def downward_tag(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Return `DOWNWARD` if a band's attributes say that its values are depths, else no tag."""
    given = {str(key).lower(): value for key, value in attributes.items()}
    return DOWNWARD if str(given.get("positive")).strip().lower() == "down" else {}
