"""The files behind a VRT, however deeply they are nested.

A VRT says nothing of a source that is truncated, and `gdalbuildvrt` drops the unit of heights. So
each source on disk is opened and checked as if it had been given itself.
"""

import os
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from rasterio.errors import RasterioError

from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster.gdal.completeness import check_complete, truncated
from hydrogrid.raster.gdal.datasets import (
    container,
    is_remote,
    open_dataset,
    opened,
    resolved,
    root_cause,
)
from hydrogrid.raster.gdal.declarations import declared_unit
from hydrogrid.raster.gdal.diagnosis import why_unopened
from hydrogrid.raster.gdal.settings import setting
from hydrogrid.raster.unit_names import metres_in

_COMPUTING = ("ScaleRatio", "ScaleOffset", "LUT", "Exponent", "PixelFunctionType")
"""The elements by which a VRT changes its sources' values, and so perhaps their unit."""
_UNAVOIDABLE = {"netCDF": "GDAL_NETCDF_BOTTOMUP", "AAIGrid": "AAIGRID_DATATYPE"}
"""For a driver, the option that has no neutral value with which to overrule it."""


@dataclass
class VrtSources:
    """What lies behind a VRT. A source that is missing or truncated is an error."""

    name: str
    files: set[str] = field(default_factory=set)
    remote: bool = False
    """Whether any source is on a web server."""
    _units: dict[tuple[str, int], str] = field(default_factory=dict)
    _drivers: set[str] = field(default_factory=set)

    def follow(self, dataset: Any, band: int) -> str:
        """Check all that a VRT is made from, and return the unit that a band inherits, if any."""
        text = dataset.tags(ns="xml:VRT").get("xml:VRT")
        if not text:
            return ""
        root, units = ElementTree.fromstring(text), {}
        ours = root.find(f"VRTRasterBand[@band='{band}']")
        inherited = set() if ours is None else set(ours.iter())
        for parent in root.iter():
            for element in (*parent.findall("SourceFilename"), *parent.findall("SourceDataset")):
                path = self._path(element, dataset.name)
                if parent.get("subClass") == "VRTRawRasterBand":
                    self._check_raw(path, parent, dataset.shape)
                    continue
                number = parent.findtext("SourceBand", str(band))
                unit = self._visit(path, int(number) if number.isdecimal() else 1)
                if number.isdecimal() and (parent in inherited or parent.tag == "GDALWarpOptions"):
                    units[path] = unit
        computed = any(element.tag in _COMPUTING for element in inherited)
        return "" if computed else self._common_unit(units)

    def _path(self, element: ElementTree.Element, vrt: str) -> str:
        path = element.text or ""
        if element.get("relativeToVRT") == "1":
            folder = os.path.dirname(os.path.realpath(vrt) if os.path.isfile(vrt) else vrt)
            path = resolved(path, folder) if container(path) != path else os.path.join(folder, path)
        file = container(path)
        plain = os.path.isfile(vrt) and ":" not in file[2:] and not file.startswith("/vsi")
        if plain and not os.path.exists(file):
            raise InputError(
                f"{self.name} is made from {file}, which is missing. "
                "Put it back, or rebuild the VRT."
            )
        return path

    def _visit(self, path: str, band: int) -> str:
        """Check one source, the first time that it is met, and return its unit."""
        if (path, band) in self._units:
            return self._units[path, band]
        self._units[path, band], file = "", container(path)
        self.remote |= is_remote(path)
        if is_remote(path) or not (os.path.exists(file) or file.startswith("/vsizip/")):
            return ""
        try:
            source = open_dataset(path)
        except RasterioError as error:
            raise why_unopened(self._called(path), path, root_cause(error)) from error
        with source:
            check_complete(source, self._called(path))
            self.files.update([file, *source.files])
            self._mind_settings(source.driver)
            inherited = self.follow(source, band) if source.driver == "VRT" else ""
            unit = declared_unit(source, band) if band <= source.count else ""
        self._units[path, band] = unit or inherited
        return unit or inherited

    def _check_raw(self, path: str, band: ElementTree.Element, shape: tuple[int, int]) -> None:
        """Check that a file of bare cells reaches to the last one that the VRT takes from it."""
        self.files.add(path)
        self.remote |= is_remote(path)
        cell = int("".join(filter(str.isdigit, band.get("dataType", ""))) or 8) // 8
        across = int(band.findtext("PixelOffset") or cell)
        down = int(band.findtext("LineOffset") or across * shape[1])
        end = int(band.findtext("ImageOffset") or 0) + cell
        end += max(down, 0) * (shape[0] - 1) + max(across, 0) * (shape[1] - 1)
        with opened(path) as found:
            if found and found[1] < end:
                raise truncated(self._called(path))

    def _common_unit(self, units: dict[str, str]) -> str:
        """Return the unit of the sources that name one, and tell if the others may lack it."""
        first = next((path for path, unit in units.items() if unit), "")
        silent = next((path for path, unit in units.items() if not unit), "")
        if first and silent and metres_in(units[first]) != 1:
            notice(
                f"In {self.name}, {first} is in {units[first]}, and {silent}, which has no unit, "
                "is taken to be so too. If it is not, set its unit, as with gdal_edit -units."
            )
        if not first:
            return ""
        for path, unit in units.items():
            ours, theirs = metres_in(units[first]), metres_in(unit)
            if ours and theirs and abs(ours / theirs - 1) > 1e-5:
                raise InputError(
                    f"{self.name} mixes units: {first} is in {units[first]}, and {path} in {unit}. "
                    "Give those files in its place, and their heights will be converted."
                )
        return units[first]

    def _mind_settings(self, driver: str) -> None:
        option = _UNAVOIDABLE.get(driver)
        if option and driver not in self._drivers and setting(option) is not None:
            notice(f"{option} is set, and changes how GDAL reads {self.name}. Unset it.")
        self._drivers.add(driver)

    def _called(self, path: str) -> str:
        return f"{path}, a source of {self.name},"
