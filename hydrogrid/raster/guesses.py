"""Notices that depend on what a raster is used for, which only a job knows.

`band` is the user's `--band`. Giving one settles each of these doubts.
"""

from hydrogrid.notices import notice
from hydrogrid.raster.source import Source


def say_which_band(source: Source, band: int | None) -> None:
    """For a job's main input: say so if band 1 was taken from several that hold data."""
    if band is None and source.bands > 1:
        notice(
            f"{source.name} has {source.bands:,} bands or time steps, and the first is used. "
            "--band N chooses one."
        )


def say_if_a_picture(source: Source, band: int | None) -> None:
    """For a DEM: say so if it has a colour table. Classes and directions rightly have one."""
    if band is None and source.palette:
        notice(
            f"{source.name} has a colour table, as a scanned or shaded map does, but its numbers "
            "are taken for heights. If they are heights, give --band 1."
        )
