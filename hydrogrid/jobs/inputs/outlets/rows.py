"""The rows that `watershed` writes: one for each outlet, with its attributes and its polygon."""

from collections.abc import Iterable, Iterator
from operator import or_

import numpy as np

from hydrogrid.hydrology.outlines.polygons import polygons
from hydrogrid.hydrology.products.catchments.catchments import Catchments
from hydrogrid.hydrology.products.catchments.whole_outlines import whole_polygons
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.outlets.moves import metres_moved
from hydrogrid.jobs.inputs.outlets.through import Found
from hydrogrid.notices import notice
from hydrogrid.store.layer import Layer
from hydrogrid.vector.attributes import Attributes, distinct_names
from hydrogrid.vector.points import name_among
from hydrogrid.vector.ragged import Ragged

MEASURED = (
    "area_km2",
    "cells",
    "touches_edge",
    "total_area_km2",
    "outlet_x",
    "outlet_y",
    "downstream_id",
    "moved_m",
)
"""The columns that follow the outlet's number and its attributes."""
AREA_ERROR = "area_error"
"""The column that follows those, if the outlets have known areas."""

_ROWS_AT_ONCE = 4096


def measured(job: DrainageJob, found: Found, whole: bool) -> Attributes:
    """Return the columns `MEASURED` and any `AREA_ERROR`, for `whole` catchments or own parts."""
    catchments, by_label = found.catchments, found.catchments.watersheds
    over, (rows, cols) = catchments.whole if whole else catchments.own, catchments.main_cells
    values = (
        over(by_label.area) * by_label.quantum / 1e6,
        over(by_label.cells),
        over(by_label.touches_edge, or_),
        catchments.square_metres / 1e6,
        *job.checked_lengths.georeference.xy(rows + 0.5, cols + 0.5),
        catchments.downstream_numbers,
        metres_moved(job, *found.points) if found.points else np.zeros(len(rows)),
    )
    errors = {} if found.area_errors is None else {AREA_ERROR: found.area_errors}
    return dict(zip(MEASURED, values, strict=True)) | errors


def named_apart(
    attributes: Attributes, ours: Iterable[str], whose: str, where: str
) -> tuple[str, Attributes]:
    """Return a name for each place's number, and its attributes under names that are not `ours`.

    An `id` of the user's keeps its name, since their other tables join on it. The number is then
    called as a place is, `whose`. `where` is what a notice calls the output.
    """
    ours, taken = list(ours), any(name.casefold() == "id" for name in attributes)
    *names, number = distinct_names([*ours, *attributes, whose if taken else "id"])[len(ours) :]
    for old, new in zip(attributes, names, strict=True):
        if old != new:
            notice(f"The {whose}s' attribute {old} is called {new} in the {where}.")
    return number, dict(zip(names, attributes.values(), strict=True))


def has_other_ids(attributes: Attributes) -> bool:
    """Return whether places have an `id` of the user's that differs from their numbers."""
    return any(
        name_among(column, index) != str(index + 1)
        for name, column in attributes.items()
        if name.casefold() == "id"
        for index in range(len(column))
    )


def batches(
    job: DrainageJob, catchments: Catchments, own: Layer | None, columns: Attributes
) -> Iterator[tuple[Ragged | None, Attributes]]:
    """Yield the geometries, or None for a table, and the columns of some outlets at a time.

    The polygons are those of the `own` labels, each an outlet's index plus 1, or else whole ones.
    """
    suffix, lengths = job.outputs.by_name["watershed"].path.suffix.lower(), job.checked_lengths
    if suffix == ".csv":
        for first in range(0, len(catchments.numbers), _ROWS_AT_ONCE):
            yield None, {name: of[first : first + _ROWS_AT_ONCE] for name, of in columns.items()}
        return
    if own is None:
        found = whole_polygons(job.engine, catchments, lengths, suffix)
    else:
        found = polygons(job.engine, own, lengths, suffix=suffix)
    for batch in found:
        rows = np.asarray(batch.labels, np.int64) - 1
        yield batch.geometries, {name: of[rows] for name, of in columns.items()}
