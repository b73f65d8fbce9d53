"""What this machine, or the container that we run in, has to offer."""

import math
import os
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType

_CGROUPS = Path("/sys/fs/cgroup")
_MEMORY_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory() -> int:
    """Return the bytes that are free, within the limits of any container."""
    amounts = [_figure("meminfo", "MemAvailable") * 1024 or _psutil().virtual_memory().available]
    for controller, (limit_file, usage_file, reclaimable) in _MEMORY_FILES.items():
        for folder in _cgroups(controller):
            limit, usage = _text(folder / limit_file), _text(folder / usage_file)
            if limit.isdigit() and usage.isdigit():
                cached = re.search(rf"^{reclaimable} (\d+)", _text(folder / "memory.stat"), re.M)
                amounts.append(int(limit) - int(usage) + (int(cached[1]) if cached else 0))
    return max(min(amounts), 0)


def cores() -> int:
    """Return how many cores this process may use, within the quota of any container."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for folder in _cgroups(""):
        quota, _, period = _text(folder / "cpu.max").partition(" ")
        if quota.isdigit() and period.isdigit():
            counts.append(math.ceil(int(quota) / int(period)))
    return min(count or 1 for count in counts)


def resident_memory() -> int:
    return _figure("self/status", "VmRSS") * 1024 or int(_psutil().Process().memory_info().rss)


def boot_time() -> float:
    """Return when the machine started, in seconds since 1970."""
    return _figure("stat", "btime") or float(_psutil().boot_time())


def peak_memory() -> int:
    """Return the most that this process has had resident."""
    if peak := _figure("self/status", "VmHWM"):
        return peak * 1024  # on Linux, rusage would include the parent's size at the fork
    if sys.platform == "win32":
        return int(_psutil().Process().memory_info().peak_wset)
    import resource

    peak_size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak_size * (1 if sys.platform == "darwin" else 1024)


def _figure(file: str, name: str) -> int:
    """Return the number of this name in a file of Linux's /proc, or 0 if there is none."""
    found = re.search(rf"^{name}:?\s+(\d+)", _text(Path("/proc", file)), re.M)
    return int(found[1]) if found else 0


def _psutil() -> ModuleType:
    """Return what answers where /proc does not. It takes 10 ms to import."""
    return import_module("psutil")


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield our control group's folder and those above it. The controller "" is version 2."""
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, path = line.split(":", 2)
        if controller in controllers.split(","):
            ours = Path(path.lstrip("/"))
            yield from (_CGROUPS / controller / folder for folder in (ours, *ours.parents))


def _text(path: Path) -> str:
    """Return what one of Linux's own files says, or "" if there is no such file."""
    if sys.platform != "linux":
        return ""
    try:
        return path.read_text().strip()
    except OSError:
        return ""
