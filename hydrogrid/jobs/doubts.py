"""What a survey of an input's values gives cause to tell the user."""

import math

from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.options import Settings
from hydrogrid.raster.encodings import ENCODING_TAG
from hydrogrid.raster.source import Source
from hydrogrid.raster.survey import Survey
from hydrogrid.raster.validity import no_valid_cell

_WHERE_DIRECTIONS_GO = (
    "Give the DEM. Directions go to accumulate, or to basins, watershed, subcatchments, streams, "
    "length and index as --direction."
)


def check_values(source: Source, survey: Survey) -> None:
    """Refuse a main input with no valid cell, and tell of a nodata value that is not tagged."""
    if survey.lowest == math.inf and survey.cells == source.georeference.cells:
        raise no_valid_cell(source.name)
    if value := survey.untagged:
        notice(f"{_taken_for_real(source, value)} give --nodata {value:g}{_to_whom(source)}.")


def check_second_values(source: Source, survey: Survey) -> None:
    """Tell of a nodata value that is not tagged, in a raster to which `--nodata` does not apply."""
    if value := survey.untagged:
        notice(f"{_taken_for_real(source, value)} set its nodata tag to that.")


def check_band(source: Source, settings: Settings) -> None:
    """Tell if the main input's band 1 was taken from several that hold data."""
    if settings.band is None and source.bands > 1:
        notice(
            f"{source.name} has {source.bands:,} bands or time steps, and the first is used. "
            "--band N chooses one."
        )


def check_header_of_heights(dem: Source, settings: Settings) -> None:
    """Refuse directions, and tell of a colour table, which only classes rightly have."""
    refuse_tagged_directions(dem, settings)
    if settings.band is None and dem.palette:
        notice(
            f"{dem.name} has a colour table, as a scanned or shaded map does, but its numbers "
            "are taken for heights. If they are heights, give --band 1."
        )


def refuse_tagged_directions(dem: Source, settings: Settings) -> None:
    """Refuse heights that hydrogrid wrote as directions. Naming a band insists on them."""
    if ENCODING_TAG in dem.band.tags and settings.band is None:
        raise InputError(f"{dem.name} holds directions, not heights. {_WHERE_DIRECTIONS_GO}")


def refuse_direction_codes(dem: Source, survey: Survey) -> None:
    """Refuse heights that are another program's directions. Our own filled surfaces are not."""
    ours = dem.band.tags.get("HYDROGRID_COMMAND") in ("flow", "fill")
    if survey.like_directions and survey.cells == dem.georeference.cells and not ours:
        raise InputError(
            f"{dem.name} holds nothing but esri direction codes, so it is no DEM. "
            f"{_WHERE_DIRECTIONS_GO} If these are heights after all, give --band 1."
        )


def report_collar(dem: Source, survey: Survey, more: str = "") -> None:
    """Tell of zeros along the edge that may mean no data. `more` is added to the notice."""
    if survey.collared:
        notice(
            f"{dem.name} has a collar of zeros along its edge, which are taken for real "
            f"heights. If they mean no data, give --nodata 0{_to_whom(dem)}.{more}"
        )


def _taken_for_real(source: Source, value: float) -> str:
    return f"{source.name} holds {value:g}, which is taken for a real value. If it means no data,"


def _to_whom(source: Source) -> str:
    """Return the words that send advice back to `flow`, since `--nodata` does not apply to a
    folder."""
    return " to flow" if source.band.tags.get("HYDROGRID_COMMAND") == "flow" else ""
