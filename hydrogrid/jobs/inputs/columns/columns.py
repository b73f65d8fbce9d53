"""What `--describe`, `--summarize`, `--classes` and `--longest-path` ask for, checked.

A command makes `Columns` before its job, and `start`s them first thing in it. That gives the
`Table` which measures its labels. Where no option is given, all of that does nothing.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydrogrid.engine.budget import Needs, storing
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.products.columns import path_search, paths, totals
from hydrogrid.jobs.inputs.columns.classes import MOST_CLASSES, class_words, find_classes
from hydrogrid.jobs.inputs.columns.names import DESCRIBED, SUMMARIZED, Family, column_names
from hydrogrid.jobs.inputs.columns.table import LINES, WRITING_BYTES, Contents, Outlets, Table
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.option_values import named_rasters
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.options import PathLike
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Source
from hydrogrid.vector.writing.layer_names import split_layer
from hydrogrid.vector.writing.vector_writer import DRIVERS, check_vector_output

__all__ = ["Columns", "Named", "Outlets", "Table"]

Named = Mapping[str, RasterLike]
"""Rasters by the names that their columns begin with."""


@dataclass(frozen=True)
class Columns:
    """The options. Once they are `beside` the terrain, their rasters are `Source`s on its grid."""

    describe: bool = False
    summarize: Mapping[str, Any] = field(default_factory=dict)
    classes: Mapping[str, Any] = field(default_factory=dict)
    longest_path: PathLike | None = None
    taken: tuple[str, ...] = ()
    """The command's own columns."""

    @classmethod
    def of(
        cls,
        describe: bool,
        summarize: Named | None,
        classes: Named | None,
        longest_path: PathLike | None,
        *,
        vector: bool,
        directions_only: bool,
    ) -> "Columns":
        """Check the options of a command that writes a `vector` file or table, or else a raster,
        and may have been given `directions_only`."""
        summarize = named_rasters("--summarize", summarize)
        classes = named_rasters("--classes", classes)
        rasters = {"--summarize": summarize, "--classes": classes}
        for flag, given in {"--describe": describe, **rasters}.items():
            if given and not vector:
                raise OptionError(
                    f"{flag} adds columns, and a raster has none. Give an output that ends in "
                    ".gpkg or .csv, for example."
                )
        for flag, names in rasters.items():
            for name in names:
                if not name.isprintable() or name != name.strip():
                    raise OptionError(
                        f"{flag} has the name {name!r}, which would make no good column. Leave "
                        "out spaces at its ends, and what cannot be printed."
                    )
        if describe and directions_only:
            raise OptionError(
                "--describe needs heights, which --direction lacks. Give the DEM or a flow folder "
                "instead, or leave out --describe."
            )
        if longest_path is not None:
            if Path(split_layer(longest_path)[0]).suffix.lower() not in DRIVERS:
                raise OptionError(
                    f"--longest-path writes lines, which {longest_path} cannot hold. End it in "
                    f"one of {', '.join(DRIVERS)}. --describe gives their lengths in a table."
                )
            check_vector_output(longest_path)
        return cls(bool(describe), summarize, classes, longest_path)

    def __bool__(self) -> bool:
        return bool(self.describe or self.summarize or self.classes or self.outputs)

    def beside(self, main: Source, resample: bool, taken: Iterable[str]) -> "Columns":
        """Open the rasters on the grid of `main`, for a table that has the columns `taken`."""
        summarize = {
            name: open_beside(main, raster, f"values of {name}", resample, "mean")
            for name, raster in self.summarize.items()
        }
        classes = {
            name: open_beside(main, raster, f"classes of {name}", resample, "nearest")
            for name, raster in self.classes.items()
        }
        return replace(self, summarize=summarize, classes=classes, taken=tuple(taken))

    @property
    def inputs(self) -> list[Source]:
        return [*self.summarize.values(), *self.classes.values()]

    @property
    def outputs(self) -> dict[str, PathLike]:
        return {} if self.longest_path is None else {LINES: self.longest_path}

    @property
    def parameters(self) -> dict[str, Any]:
        given = {"describe": self.describe, "summarize": [*self.summarize]}
        return {
            key: value for key, value in (given | {"classes": [*self.classes]}).items() if value
        }

    def needs(self, outlets: int = 0) -> Needs:
        """Return what the columns add to a job's needs. Those of `outlets` are all held at once."""
        working, kept, fields = Needs(), Needs(), 3 * self.describe + len(self.summarize)
        if self.describe or self.inputs:
            working += totals.needs(fields, len(self.classes)) + Needs(fixed=WRITING_BYTES)
            row = totals.row_bytes(fields) + 8 * MOST_CLASSES * len(self.classes) + 64
            kept += Needs(fixed=row * outlets)
        elif self.outputs:
            kept += storing(np.uint64)  # the labels, which a raster output would not keep
        if self.describe or self.outputs:
            working, kept = working + paths.NEEDS, kept + path_search.needs(outlets)
        if self.outputs:  # lines take the room of polygons, at a time when nothing else is sorted
            working = replace(working, fixed=max(working.fixed, POLYGON_NEEDS.fixed))
        return working + kept

    def start(self, job: DrainageJob, output: str) -> Table:
        """Find the classes and name the columns, for the job's output that is so called."""
        families = [Family("--summarize", name, SUMMARIZED) for name in self.summarize]
        classes = []
        for name, source in self.classes.items():
            classes.append((source, found := find_classes(job.engine, name, source)))
            families.append(Family("--classes", name, class_words(found, source.band)))
        names = list(DESCRIBED if self.describe else ())
        if families:
            file = job.outputs.by_name[output]
            taken, suffix = [*self.taken, *names], file.path.suffix.lower()
            names += column_names(families, taken, file.name, suffix)
        return Table(job, names, Contents(self.describe, [*self.summarize.values()], classes))
