"""What the cases are written with."""

from typing import NamedTuple

A, B, C = "500305,4999795", "500105,4999555", "500655,4999905"
"""Points on the DEM of the QGIS cases."""


class Case(NamedTuple):
    output: str
    terrains: list[str]
    given: object
    options: dict
    """The input and any option may be a function of the `Site`."""


def case(output, terrains, given=lambda site: site.dem, **options):
    return Case(output, terrains.split(", "), given, options)


def its(name):
    return lambda site: getattr(site, name)


def folder(**options):
    return lambda site: site.flow(**resolved(options, site))


def points(count):
    return lambda site: site.points(count)


def file(name):
    return lambda site: site.folder / name


def resolved(options, site):
    return {key: value(site) if callable(value) else value for key, value in options.items()}


def angles(site):
    return site.flow(method="dinf") / "direction.tif"


MARKS, FINER, DIRECTIONS, LEAVING = map(its, ("marks", "finer", "directions", "all_leaving"))
BURN = {"burn": MARKS, "burn_depth": 1}
LINKS = {"backlink": file("backlink.tif"), "allocation": file("allocation.tif")}
