"""Direction rasters in and out."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.ingest import scaled
from hydrogrid.errors import CycleError, InputError
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.options import D8_ENCODINGS
from hydrogrid.raster import encodings
from hydrogrid.raster.encodings import ANGLES, ENCODING_TAG, ENCODINGS, UNKNOWN
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import no_valid_cell
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import INVALID


def deliver_directions(job: Job, directions: Layer, encoding: str) -> None:
    """As the output "direction"."""
    band = encodings.direction_band(encoding)
    codes = DerivedLayer(
        directions.grid, band.dtype, band.nodata, partial(_encode, directions, encoding)
    )
    job.deliver("direction", codes, band)


def _encode(directions: Layer, encoding: str, cluster: int) -> Array:
    if encoding == "taudem":
        return encodings.encode(encodings.point_outward(directions.padded(cluster)), encoding)
    return encodings.encode(directions.read(cluster), encoding)


def encoding_of(source: Source, given: str | None) -> str | None:
    """The tag decides, then the user. None if neither does."""
    tagged = source.band.tags.get(ENCODING_TAG)
    if tagged not in (None, ANGLES, *D8_ENCODINGS):
        raise InputError(f"{source.name} is tagged as {tagged!r}, which is no direction encoding.")
    if tagged and given and tagged != given:
        notice(f"{source.name} is tagged as {tagged} codes, so --encoding {given} is not used.")
    return tagged or given


def read_directions(job: Job, source: Source, encoding: str | None) -> StoredLayer:
    """D8 directions, or with the encoding `ANGLES`, radians. With no encoding, esri is assumed.

    A direction may still point at a missing neighbour.
    """
    stored, name = job.floats(source), encoding or "esri"
    values = scaled(stored) if name == ANGLES else stored
    if name == ANGLES:
        directions = job.engine.layer("angles", values.dtype, np.nan)
    else:
        directions = job.engine.layer("directions", np.uint8, INVALID)
    found = job.engine.map("read", partial(_decode, values, name, directions), writes=[directions])
    valid = False
    for cluster in range(job.engine.grid.count):
        valid |= bool(found[cluster][0])
        if len(stranger := found[cluster][1]):
            raise _not_codes(job, source, values, name, *stranger)
    job.check_input()
    if not valid:
        raise no_valid_cell(source.name)
    if encoding is None:
        notice(
            f"{source.name} is read as esri codes. Whitebox codes look the same: "
            "if it has those, give --encoding whitebox."
        )
    return directions


def _decode(values: Layer, name: str, directions: StoredLayer, cluster: int) -> tuple[Array, Array]:
    """Whether any cell is valid, and the row, column and value of one that holds no code."""
    cells, box = values.read(cluster), values.grid.box(cluster)
    decoded = cells if name == ANGLES else encodings.decode(cells, name)
    strange = encodings.not_angles(cells) if name == ANGLES else decoded == UNKNOWN
    directions.write(cluster, decoded)
    row, col = divmod(int(strange.argmax()), box.width)
    stranger = [box.row + row, box.col + col, cells[row, col]] if strange[row, col] else []
    return np.array(not directions.is_blank(decoded).all()), np.array(stranger, np.float64)


def _not_codes(
    job: Job, source: Source, values: Layer, name: str, row: float, col: float, value: float
) -> InputError:
    fitting = {*ENCODINGS, ANGLES}
    for fits in job.engine.each("identify codes", partial(_fitting, values)):
        fitting &= fits
    if codes := sorted(fitting - {ANGLES}):
        advice = f"Its values fit {', '.join(codes)}: choose with --encoding."
    elif fitting:
        advice = "Its values fit D-infinity angles, which only accumulate --encoding dinf reads."
    else:
        advice = "Its values fit no D8 encoding. If one of them means no data, give --nodata."
    if name == ANGLES:
        what = "is no D-infinity angle (radians from 0 to 2 pi, or -1)"
    else:
        what = f"is not among the {name} direction codes"
    return InputError(
        f"{source.name} holds {value:g} at row {row:.0f}, column {col:.0f}, which {what}. {advice}"
    )


def _fitting(values: Layer, cluster: int) -> set[str]:
    return encodings.fitting(values.read(cluster))


@contextmanager
def locating_loops(source: Source) -> Iterator[None]:
    """Puts a `CycleError` in a hydrologist's terms."""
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
