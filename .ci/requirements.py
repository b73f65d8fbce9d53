"""Print what hydrogrid and its tests need, as a requirements file that leaves hydrogrid out.

With `--lowest`, each lower bound in pyproject.toml becomes the one version allowed:

    python .ci/requirements.py --lowest > lowest.txt && pip install -r lowest.txt
"""

import re
import sys
import tomllib
from pathlib import Path


def requirements(lowest: bool) -> list[str]:
    """Return the dependencies, and those of the extras that the tests use."""
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    found, waiting = [], [*project["dependencies"], "hydrogrid[test]"]
    while waiting:
        line = waiting.pop(0)
        if extras := re.fullmatch(r"hydrogrid\[(.+)]", line):
            for extra in extras[1].split(","):
                waiting += project["optional-dependencies"][extra]
        else:
            found.append(re.sub(r">=([\d.]+)[^;]*", r"==\1", line, count=1) if lowest else line)
    return found


if __name__ == "__main__":
    print(*requirements("--lowest" in sys.argv[1:]), sep="\n")
