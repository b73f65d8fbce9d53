"""The benchmark's inputs, made on first use and kept in the work folder."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

CELL_METRES = 10
WEST, NORTH = 300_000, 5_500_000
KINDS = ("hills", "steps", "friction", "flat", "noise", "spiral", "serpentine", "maze")
LAYOUTS: dict[str, dict[str, object]] = {
    "tiled": {"tiled": True},
    "tiled-deflate": {"tiled": True, "compress": "deflate"},
    "striped-deflate": {"tiled": False, "compress": "deflate"},
}
CHECKOUT = Path(__file__).resolve().parent.parent


class Terrain(NamedTuple):
    kind: str
    size: int
    layout: str = "tiled"
    tile: str = ""
    """For the kind "mirrored", the path of the real DEM that is mirrored to this size."""

    def __str__(self) -> str:
        kind = f"{Path(self.tile).name.partition('.')[0]} {self.kind}".strip()
        return f"{kind} {self.size}" + ("" if self.layout == "tiled" else f" {self.layout}")

    @property
    def source(self) -> str:
        """X,Y of the cell where cost distance starts: the centre, or the maze's entrance."""
        row, col = (1, 0) if self.kind == "maze" else (self.size // 2, self.size // 2)
        return f"{WEST + (col + 0.5) * CELL_METRES},{NORTH - (row + 0.5) * CELL_METRES}"

    def file(self, work: Path) -> Path:
        path = work / "terrain" / f"{self}.tif".replace(" ", "_")
        if not path.exists():
            print(f"making {self}", file=sys.stderr)
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            maker = [sys.executable, "-m", "benchmarks.make_terrain", "--layout", self.layout]
            maker += ["--tile", self.tile] if self.tile else []
            subprocess.run([*maker, self.kind, str(self.size), partial], cwd=CHECKOUT, check=True)
            partial.replace(path)
        return path
