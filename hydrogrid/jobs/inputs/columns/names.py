"""The names of the columns, which must all differ in the file that gets them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hydrogrid.errors import OptionError
from hydrogrid.notices import notice
from hydrogrid.vector.writing.vector_writer import SHAPEFILE_NAME_BYTES

DESCRIBED = (
    *("z_min", "z_mean", "z_max", "slope_mean"),
    *("centroid_x", "centroid_y", "path_m", "path_slope"),
)
SUMMARIZED = ("min", "mean", "max", "cover")

_MOST_COLUMNS = {".shp": 255, ".csv": 2**14}
_MOST_IN_GEOPACKAGE = 1990  # SQLite holds 2000, and the other formats pass through it


class Family(NamedTuple):
    """The columns of one raster: its name with each of some endings."""

    flag: str
    name: str
    endings: Sequence[str]

    def columns(self, stem: str) -> list[str]:
        return [f"{stem}_{ending}" for ending in self.endings]


def column_names(
    families: Iterable[Family], taken: Sequence[str], output: str, suffix: str
) -> list[str]:
    """Return the columns of some families, in a file `output` that also has those `taken`."""
    limit = SHAPEFILE_NAME_BYTES if suffix == ".shp" else None
    owners = {_cut(name, limit).casefold(): f"the column {name}" for name in taken}
    names = []
    for family in families:
        stem = _stem(family, output) if limit else family.name
        for column in family.columns(stem):
            if other := owners.get(column.casefold()):
                cut = f", since a shapefile cuts names to {limit} bytes" * (stem != family.name)
                raise OptionError(
                    f"{family.flag} {family.name} would make a column {column}{cut}, which clashes "
                    f"with {other}. Give it another name."
                )
            owners[column.casefold()] = f"one of {family.flag} {family.name}"
            names.append(column)
        if stem != family.name:
            notice(
                f"A shapefile's names have at most {limit} bytes, so in {output} the columns of "
                f"{family.name} begin with {stem}_, as in {names[-1]}."
            )
    if len(owners) > (most := _MOST_COLUMNS.get(suffix, _MOST_IN_GEOPACKAGE)):
        advice = {".shp": "Write a .gpkg or a .csv, or give", ".csv": "Give"}
        raise OptionError(
            f"{output} would have {len(owners):,} columns, and a {suffix} holds {most:,}. "
            f"{advice.get(suffix, 'Write a .csv, or give')} fewer classes."
        )
    return names


def _stem(family: Family, output: str) -> str:
    """Return as much of a name as fits a shapefile with every ending. Cut from the end instead,
    landcover_11 and landcover_12 would lose what tells them apart."""
    longest = max(family.endings, key=len)
    if not (stem := _cut(family.name, max(SHAPEFILE_NAME_BYTES - 1 - len(longest), 0))):
        raise OptionError(
            f"The column {family.name}_{longest} does not fit {output}: a shapefile's names have "
            f"at most {SHAPEFILE_NAME_BYTES} bytes. Write a .gpkg or a .csv."
        )
    return stem


def _cut(name: str, limit: int | None) -> str:
    return name.encode()[:limit].decode(errors="ignore")
