"""Many lines or multipolygons in a few arrays, so that none need become an object of its own."""

from dataclasses import dataclass

from hydrogrid.arrays import Array, Arrays


@dataclass(frozen=True)
class Ragged:
    """Geometries as nested lists, laid out as for `shapely.from_ragged_array`. None is empty."""

    xy: Array
    """A row for each vertex."""
    starts: Arrays
    """For lines, one array: where each starts in `xy`, and last the number of vertices. For
    multipolygons, three: the same for the rings, where each polygon starts among the rings, and
    where each multipolygon starts among the polygons."""

    @property
    def are_lines(self) -> bool:
        return len(self.starts) == 1

    def __len__(self) -> int:
        return len(self.starts[-1]) - 1

    def __getitem__(self, some: slice) -> "Ragged":
        """Return consecutive geometries."""
        (first, stop, _), starts = some.indices(len(self)), list[Array]()
        for level in reversed(self.starts):
            starts.insert(0, level[first : stop + 1] - level[first])
            first, stop = level[first], level[stop]
        return Ragged(self.xy[first:stop], tuple(starts))
