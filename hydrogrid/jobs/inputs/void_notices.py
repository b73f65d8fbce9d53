"""What the user is told of enclosed voids that swallow water."""

from hydrogrid.hydrology.depressions.mouths import Swallowed
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice


def report_voids(job: Job, swallowed: Swallowed) -> None:
    """Tell the user which enclosed void swallows most, and how to let rivers cross it."""
    name, square_metres = swallowed.worst()
    if square_metres:
        what = f"The worst, at {void_place(job, name)}, swallows {area_text(square_metres)}."
    else:
        what = f"The first is at {void_place(job, name)}. None of them swallows any water."
    notice(
        f"{job.source.name} has enclosed voids, where water leaves. {what} "
        "To let rivers cross them, give --voids bridge."
    )


def void_place(job: Job, name: int) -> str:
    """Return where the first cell of the void of that name lies."""
    return job.georeference.place(*divmod(name, job.georeference.shape[1]))


def area_text(square_metres: float) -> str:
    """Return an area to at least three digits.

    >>> [area_text(area) for area in (1386.2e6, 64.93e6, 164000, 900)]
    ['1,386 km2', '64.9 km2', '0.164 km2', '900 m2']
    """
    amount, unit = (square_metres / 1e6, "km2") if square_metres >= 1e4 else (square_metres, "m2")
    return f"{amount:,.0f} {unit}" if amount >= 100 else f"{amount:.3g} {unit}"
