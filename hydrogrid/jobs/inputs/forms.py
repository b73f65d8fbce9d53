"""The forms in which a result is wanted: as a raster, as features, or as both from one run."""

from dataclasses import dataclass

from hydrogrid.errors import OptionError
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.vector_output import wants_vector
from hydrogrid.options import PathLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer


@dataclass(frozen=True)
class Forms:
    """`--output`, whose extension chooses a form, and `--raster`, which adds one to features."""

    outputs: dict[str, PathLike | None]
    """The job's outputs by name. If there is a raster, it is the last."""
    vector: bool
    """Whether features or their table are wanted."""
    raster: bool
    """Whether cells are wanted."""

    @classmethod
    def of(cls, name: str, output: PathLike | None, raster: PathLike | None) -> "Forms":
        """Check the options of a job that calls its main output `name`."""
        vector = wants_vector(output)
        if raster is None:
            return cls({name: output}, vector, raster=not vector)
        if not vector:
            raise OptionError(
                "--raster adds a raster to an output of features. End -o in .gpkg, for example, "
                "or give the raster's name as -o."
            )
        return cls({name: output, "raster": geotiff_path(raster)}, vector, raster=True)

    def deliver(self, job: Job, layer: Layer, band: Band) -> None:
        """Deliver the raster, if one is wanted."""
        if self.raster:
            job.deliver([*self.outputs][-1], layer, band)
