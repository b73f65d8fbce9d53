"""Draw the tables that `--json` saved as bars of time: python -m benchmarks.chart JSON PNG"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

OURS, THEIRS = "#1459a8", "#a9b1ba"


def draw(figures: Path, picture: Path) -> None:
    tables = json.loads(figures.read_text())["tables"]
    timed = [[row for row in table["rows"] if row["seconds"]] for table in tables]
    heights = [len(rows) + 1 for rows in timed]
    figure = Figure(figsize=(8, 0.33 * sum(heights) + 0.8), layout="constrained")
    panels = figure.subplots(len(tables), squeeze=False, height_ratios=heights)[:, 0]
    for axes, table, rows in zip(panels, tables, timed, strict=True):
        rows.sort(key=lambda row: -row["seconds"])
        names, seconds = [row["run"] for row in rows], [row["seconds"] for row in rows]
        colours = [OURS if name.startswith("hydrogrid") else THEIRS for name in names]
        axes.bar_label(axes.barh(names, seconds, color=colours), fmt="%.1f s", padding=3)
        axes.set_title(table["title"], loc="left")
        axes.set(xticks=[], xmargin=0.1)
        axes.tick_params(left=False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    draw(*map(Path, sys.argv[1:]))
