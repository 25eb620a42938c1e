"""The share of the machine that this process may use, which a container or a batch job makes less than all of it."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(visible, _cpu_quota()))


def usable_memory() -> int:
    """The least of the machine's bytes, those of its control groups, and those left under `ulimit -v` and `-d`."""
    sizes = [_granted_memory()]
    if sys.platform == "linux":
        import resource

        for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:  # loaded libraries and idle threads count against it too
                taken = getattr(psutil.Process().memory_info(), counted)
                sizes.append(max(limit - taken, 0))
    return min(sizes)


@cache
def _granted_memory() -> int:
    sizes = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            sizes += _positive_numbers(group / name)
    return min(sizes)


@cache
def _cpu_quota() -> float:
    """How many cores' worth of time the control groups allow."""
    quotas = [math.inf]
    for group in _control_groups("cpu"):
        match _positive_numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [allowed, period]:
                quotas.append(allowed / period)
    return min(quotas)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, since the limit of each one holds.

    Some may not exist: a container can have its group mounted as the root.
    """
    for line in _text(_MEMBERSHIPS).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2 has one tree
            root = _GROUPS
        elif controller in controllers.split(","):  # version 1 has a tree for each controller
            root = _GROUPS / controller
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        yield from (root / level for level in (group, *group.parents))


def _positive_numbers(*files: Path) -> list[int]:
    """A file says that there is no limit by "max" or -1, which this leaves out."""
    return [int(word) for file in files for word in _text(file).split() if word.isdigit() and int(word) > 0]


def _text(file: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(file.read_bytes())
    return ""
