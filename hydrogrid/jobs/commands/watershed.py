"""`watershed`: the catchments of outlets, each moved onto a stream first."""

from functools import partial
from typing import Any, Unpack

import numpy as np

from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.products.catchments.catchments import Catchments
from hydrogrid.hydrology.products.catchments.watersheds import relabelled
from hydrogrid.hydrology.products.catchments.whole_outlines import NEEDS as WHOLE_NEEDS
from hydrogrid.jobs.declaring.column_options import COLUMN_OPTIONS, LONGEST_PATH
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import (
    CONDITIONING,
    DIRECTIONS,
    TERRAIN,
    VECTOR_FORMATS,
)
from hydrogrid.jobs.inputs.columns.columns import Columns, Named, Outlets, Table
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.forms import Forms
from hydrogrid.jobs.inputs.option_values import Reach
from hydrogrid.jobs.inputs.outlets import rows
from hydrogrid.jobs.inputs.outlets.local_job import LocalJob
from hydrogrid.jobs.inputs.outlets.outlet_options import OUTLET_OPTIONS, TABLE_OPTIONS
from hydrogrid.jobs.inputs.outlets.through import Through, require_one
from hydrogrid.jobs.inputs.thresholds import ThresholdLike
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Vector, write_features
from hydrogrid.notices import notice
from hydrogrid.options import ConditioningOptions, PathLike
from hydrogrid.parameters import Option, Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer

_MANY_OUTLETS = 1000  # so many are likely to cover the raster, and small clusters then save nothing
_BAND = Band(np.dtype(np.uint32), 0, units="label", description="Watershed")
_TABLE_NEEDS = Needs(fixed=4 * 2**20)
"""A .csv needs no outlines, only room for the rows that are being written."""


@Command(
    title="Watershed of outlets",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[
        *DIRECTIONS,
        *OUTLET_OPTIONS,
        *TABLE_OPTIONS,
        Option(
            "whole",
            "switch",
            "Whole catchments, which may overlap",
            "Give each outlet all that drains to it, also through other outlets. Nested polygons "
            "then overlap, so the output cannot be a raster.",
        ),
        *COLUMN_OPTIONS,
        *CONDITIONING,
    ],
    outputs=[
        Output(
            "raster", "Watersheds (raster)", "A .tif gets labels.", style="labels", beside="raster"
        ),
        Output(
            "vector",
            "Watersheds",
            f"A {VECTOR_FORMATS} gets polygons with the outlets' attributes and areas.",
            style="areas",
            geometry="Polygon",
            usual=True,
        ),
        LONGEST_PATH,
    ],
    one_of=[("terrain", "direction"), ("outlet", "outlets")],
    tags="catchment,delineate,pour point,gauge,upslope area",
)
def watershed(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    raster: PathLike | None = None,
    outlet: Any = None,
    outlets: Any = None,
    snap: int | str = 5,
    snap_threshold: ThresholdLike = 100,
    snap_area: str | None = None,
    id: str | None = None,
    skip_bad: bool = False,
    whole: bool = False,
    describe: bool = False,
    summarize: Named | None = None,
    classes: Named | None = None,
    longest_path: PathLike | None = None,
    point_crs: Any = None,
    xy: Any = None,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[ConditioningOptions],
) -> Raster | Vector:
    """Find the catchment of each outlet or gauge.

    Each cell gets the number, from 1, of the first outlet downstream. An outlet beside a stream is
    moved onto it, and a notice says how far. From a flow folder, polygons and tables need only the
    part of the raster that the catchments lie in.

    Returns
    -------
    Raster or Vector
        The labels, with 0 where no outlet lies downstream, or the file of polygons.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> slope = numpy.array([[5, 4, 3, 2, 1]])
    >>> hydrogrid.watershed(slope, outlet=[(3.5, 0.5), (1.5, 0.5)], snap=0).read().tolist()
    [[2, 2, 1, 1, 0]]
    """
    settings, conditions = Conditions.split({**options, "point_crs": point_crs, "xy": xy})
    forms = Forms.of("watershed", output, raster)
    vector, whole = forms.vector, bool(whole)
    require_one(outlet, outlets)
    if whole and not vector:
        raise OptionError(
            "--whole gives catchments that overlap, which a raster cannot hold. Give a vector "
            "output such as a .gpkg, or a .csv."
        )
    columns = Columns.of(
        describe,
        summarize,
        classes,
        longest_path,
        vector=vector,
        directions_only=direction is not None,
    )
    wanted = {"heights": columns.describe, "counts": bool(Reach.of("--snap", snap))}
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, **wanted)
    through = Through.of(
        drainage,
        conditions,
        outlet,
        outlets,
        snap,
        snap_threshold,
        snap_area=snap_area,
        id_column=id,
        share=whole,
        skip_bad=bool(skip_bad),
    )
    assert through is not None
    taken = ["id", *rows.MEASURED, *([] if snap_area is None else [rows.AREA_ERROR])]
    columns = columns.beside(drainage.source, settings.resample, taken)
    needs = through.needs + columns.needs(through.most_outlets) + _needs(output, vector, whole)
    with LocalJob(
        "watershed",
        drainage,
        everywhere=forms.raster or through.are_raster,
        needs=needs + LARGE_CLUSTERS if through.given.count >= _MANY_OUTLETS else needs,
        outputs=forms.outputs | columns.outputs,
        output_cell=4 * forms.raster,
        parameters=through.parameters | {"whole": whole or None} | columns.parameters,
        others=[*through.inputs, *columns.inputs],
    ) as job:
        table = columns.start(job, "watershed")
        deliver = partial(forms.deliver, job, band=_BAND)
        only_raster = not (vector or columns)
        found = through.find(job, deliver if only_raster else None)
        catchments, own = found.catchments, None
        if not (whole or only_raster):
            own = relabelled(catchments.watersheds.labels, catchments.owners + 1)
        if columns:
            own = _measure(job, table, through, catchments, own)
        if vector or columns:
            ours, given = [*taken[1:], *table.dtypes], through.given.attributes
            key, attributes = rows.named_apart(given, ours, "outlet", "polygons")
            attributes = {name: of[catchments.numbers - 1] for name, of in attributes.items()}
            table.write_paths(key, attributes)
            deliver(catchments.labels)
        if vector:
            values = {key: catchments.numbers, **attributes, **rows.measured(job, found, whole)}
            if catchments.downstream_numbers.any() and rows.has_other_ids(given):
                notice(
                    f"downstream_id refers to the column {key}, which numbers the outlets from 1, "
                    f"and not to the id of {through.given.name}."
                )
            dtypes = {name: column.dtype for name, column in values.items()} | table.dtypes
            batches = table.added_to(rows.batches(job, catchments, own, values), key)
            return write_features(job, "watershed", "MultiPolygon", dtypes, batches)
    return job.raster("watershed")


def _needs(output: PathLike | None, vector: bool, whole: bool) -> Needs:
    """Return the needs of writing the output."""
    if not vector:
        return LARGE_CLUSTERS
    if str(output).lower().endswith(".csv"):
        return _TABLE_NEEDS
    return POLYGON_NEEDS + WHOLE_NEEDS if whole else POLYGON_NEEDS


def _measure(
    job: LocalJob, table: Table, through: Through, catchments: Catchments, own: Layer | None
) -> Layer | None:
    """Let the table measure the `own` parts, and return them stored; or else whole catchments."""
    numbers, indices = catchments.numbers, np.arange(len(catchments.numbers))
    if own is not None:
        own = job.engine.store("label by outlet", own)
        table.measure(own, Outlets(numbers, indices + 1))
        return own
    forest = catchments.forest()
    if isinstance(forest, int):
        raise OptionError(
            f"{through.given.label(numbers[forest])} overlaps another outlet, or only part of its "
            "water reaches one. Whole catchments then do not nest, and cannot be described. Leave "
            "out --whole, or give that outlet in a run of its own."
        )
    # Outlets that share their cells have one label, so only the first of each is counted.
    firsts, label_of = np.unique(forest[0], return_inverse=True)
    labels = relabelled(catchments.watersheds.labels, label_of[catchments.owners] + 1)
    below = np.append(0, label_of + 1)[forest[1][firsts]]
    table.measure(
        job.engine.store("label by outlet", labels), Outlets(numbers, label_of + 1, below)
    )
    return None
