"""Direction rasters in and out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import CycleError, InputError
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.options import D8_ENCODINGS
from hydrogrid.raster import encodings
from hydrogrid.raster.encodings import (
    ANGLES,
    ENCODING_TAG,
    ENCODINGS,
    ESRI_247,
    ESRI_255,
    ESRI_SUM,
    UNKNOWN,
)
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.raster.validity import Validity, no_valid_cell
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import INVALID, LEAVES

NEEDS = Needs(task=32, layers=1)
"""A code takes up to 8 bytes as read, as a float and while it is looked up, and a few masks. Its
direction is stored."""

SWALLOWING_TAG = "HYDROGRID_WATER_ENDS_IN_VOIDS"
"""Says "yes" or "no", so that a later job need not search the raster for enclosed voids."""


def deliver_directions(
    job: Job, directions: Layer, encoding: str, swallowing: bool | None = None
) -> None:
    """Deliver D8 directions as the output "direction", in the codes of an encoding.

    `swallowing` is whether the DEM has enclosed voids that were not bridged, if that is known.
    """
    band = encodings.direction_band(encoding)
    if swallowing is not None:
        band = replace(band, tags=band.tags | {SWALLOWING_TAG: "yes" if swallowing else "no"})
    codes = DerivedLayer(
        directions.grid, band.dtype, band.nodata, partial(_encode, directions, encoding)
    )
    job.deliver("direction", codes, band)


def _encode(directions: Layer, encoding: str, cluster: int) -> Array:
    if encoding == "taudem":
        return encodings.encode(encodings.point_outward(directions.padded(cluster)), encoding)
    return encodings.encode(directions.read(cluster), encoding)


class Encoding(NamedTuple):
    """Which codes a raster of directions holds, and how that is known."""

    name: str
    assumed: bool = False
    """Whether neither a tag nor the user has said so."""
    given: bool = False
    """Whether the user has."""

    @classmethod
    def of(cls, source: Source, given: str | None) -> "Encoding":
        """Return the encoding that the tag names, else the one that the user gave, else esri."""
        tagged = source.band.tags.get(ENCODING_TAG)
        if tagged not in (None, ANGLES, *D8_ENCODINGS):
            raise InputError(
                f"{source.name} is tagged as {tagged!r}, which is no direction encoding."
            )
        if tagged and given and tagged != given:
            notice(f"{source.name} is tagged as {tagged} codes, so --encoding {given} is not used.")
        name = tagged or given or "esri"
        return cls(name, assumed=not (tagged or given), given=name == given)


class _Oddity(NamedTuple):
    """The cells of a raster or a cluster that hold one kind of value which is no direction."""

    cells: float
    row: float
    """With `col` and `value`, of the first of them in the first cluster that has any."""
    col: float
    value: float


_ODD_KINDS = (ESRI_247, ESRI_255, ESRI_SUM, UNKNOWN)


def read_directions(job: Job, source: Source, encoding: Encoding) -> StoredLayer:
    """Return a stored layer of D8 directions or, with the encoding `ANGLES`, of radians.

    A direction may still point at a missing neighbour. In esri codes, 255 is an inland sink where
    247 is nodata, as in MERIT Hydro. If only the values tell that, they are read a second time.
    """
    stored, name, band = job.floats(source), encoding.name, source.band
    values = scaled(stored) if name == ANGLES else stored
    sinks = name == "esri" and bool({band.nodata, band.extra_nodata} & {247, -9})
    directions, valid, odd = _decoded(job, values, name, band, sinks)
    if ESRI_247 in odd and not sinks and odd.keys() & {ESRI_255, UNKNOWN}:
        directions, valid, odd = _decoded(job, values, name, band, sinks=True)
    for kind in (UNKNOWN,) if encoding.given else (UNKNOWN, ESRI_SUM):
        if kind in odd:
            raise _not_codes(job, source, values, name, odd[kind], only_sums=UNKNOWN not in odd)
    job.check_input()
    if not valid:
        raise no_valid_cell(source.name)
    _report_guesses(source, encoding, odd)
    return directions


def _decoded(
    job: Job, values: Layer, name: str, band: Band, sinks: bool
) -> tuple[StoredLayer, bool, dict[int, _Oddity]]:
    """Return the directions, whether any is valid, and the oddities by their kind."""
    if name == ANGLES:
        directions = job.engine.layer("angles", values.dtype, np.nan)
    else:
        directions = job.engine.layer("directions", np.uint8, INVALID)
    decode = partial(encodings.decode, name=name)
    if name == "esri":
        decode = partial(encodings.decode_esri, signed=band.dtype == np.int8, sinks=sinks)
    task = partial(_decode, values, None if name == ANGLES else decode, directions)
    if isinstance(values, InputLayer) and band.dtype == np.uint8 and name != ANGLES:
        every_byte = Cells(np.arange(256, dtype=np.uint8).reshape(1, -1))
        table = decode(Validity(band, values.source.name).floats(every_byte)).ravel()
        task = partial(_decode_bytes, values, table, task, directions)
    found, valid = job.engine.map("read", task, writes=[directions]), False
    odd: dict[int, _Oddity] = {}
    for cluster in range(job.engine.grid.count):
        any_valid, oddities = found[cluster]
        valid |= bool(any_valid)
        for kind, count, *first in oddities.tolist():
            so_far = odd.get(int(kind), _Oddity(0, *first))
            odd[int(kind)] = so_far._replace(cells=so_far.cells + count)
    return directions, valid, odd


def _decode(
    values: Layer, decode: Callable[[Array], Array] | None, directions: StoredLayer, cluster: int
) -> tuple[Array, Array]:
    """Return whether any cell is valid, and a row for each kind of oddity: it, and an `_Oddity`."""
    cells, box, oddities = values.read(cluster), values.grid.box(cluster), []
    decoded = decode(cells) if decode else cells
    kinds = decoded if decode else encodings.not_angles(cells) * np.uint8(UNKNOWN)
    for kind in _ODD_KINDS if kinds.max() > INVALID else ():
        if count := np.count_nonzero(odd := kinds == kind):
            row, col = divmod(int(odd.argmax()), box.width)
            oddities.append([kind, count, box.row + row, box.col + col, cells[row, col]])
            decoded[odd] = LEAVES if kind == ESRI_SUM else directions.blank
    directions.write(cluster, decoded)
    return np.array(not directions.is_blank(decoded).all()), np.array(oddities, np.float64)


def _decode_bytes(
    values: InputLayer,
    table: Array,
    otherwise: Callable[[int], tuple[Array, Array]],
    directions: StoredLayer,
    cluster: int,
) -> tuple[Array, Array]:
    """Do as `_decode` does, by a `table` for each byte. Oddities are left to the `otherwise`."""
    codes, masked = values.stored(cluster)
    decoded = encodings.decode_bytes(codes, table)
    if masked is not None:
        decoded[masked] = INVALID
    if decoded.max() > INVALID:
        return otherwise(cluster)
    directions.write(cluster, decoded)
    return np.array(decoded.min() < INVALID), np.empty(0)


def _report_guesses(source: Source, encoding: Encoding, odd: dict[int, _Oddity]) -> None:
    if encoding.assumed:
        notice(
            f"{source.name} is read as esri codes. Whitebox codes look the same: "
            "if it has those, give --encoding whitebox."
        )
    if sums := odd.get(ESRI_SUM):
        notice(
            f"{source.name} holds sums of esri codes, as ArcGIS writes in pits, and water leaves "
            f"there. Cells with a sum: {sums.cells:,.0f}, such as {_example(source, sums)}."
        )
    if (doubtful := odd.get(ESRI_255)) and source.paths and source.band.nodata is None:
        notice(
            f"{source.name} has no nodata tag, and {_example(source, doubtful)} is taken for no "
            f"data. If it marks an inland sink, as in MERIT Hydro, give --nodata "
            f"{247 if doubtful.value > 0 else -9}."
        )


def _example(source: Source, oddity: _Oddity) -> str:
    return f"{oddity.value:g} at {source.georeference.place(int(oddity.row), int(oddity.col))}"


def _not_codes(
    job: Job, source: Source, values: Layer, name: str, stranger: _Oddity, only_sums: bool
) -> InputError:
    fitting = {*ENCODINGS, ANGLES}
    for fits in job.engine.each("identify codes", partial(_fitting, values)):
        fitting &= fits
    if codes := sorted(fitting - {ANGLES}):
        advice = f"Its values fit {', '.join(codes)}: choose with --encoding."
    elif fitting and not only_sums:
        advice = "Its values fit D-infinity angles, which only accumulate --encoding dinf reads."
    else:
        advice = "Its values fit no D8 encoding. If one of them means no data, give --nodata."
        if only_sums:
            advice += " If they are sums of codes, as ArcGIS writes in pits, give --encoding esri."
    if name == ANGLES:
        what = "is no D-infinity angle (radians from 0 to 2 pi, or -1)"
    else:
        what = f"is not among the {name} direction codes"
    return InputError(f"{source.name} holds {_example(source, stranger)}, which {what}. {advice}")


def _fitting(values: Layer, cluster: int) -> set[str]:
    return encodings.fitting(values.read(cluster))


@contextmanager
def locating_loops(source: Source) -> Iterator[None]:
    """Reword a `CycleError` for a hydrologist, with the file's name and the cell's place."""
    try:
        yield
    except CycleError as error:
        row, col = error.cell
        x, y = source.georeference.xy(row + 0.5, col + 0.5)
        raise CycleError(
            error.cell,
            f"The directions in {source.name} form a loop through row {row}, column {col} "
            f"(x {x:.10g}, y {y:.10g}). Check --encoding, or derive them with hydrogrid flow.",
        ) from None
