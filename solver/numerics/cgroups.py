"""The limits that Linux's control groups put on this process, as a container or a systemd unit sets them.

A limit may be on the process's own group or on any above it, in version 2 or version 1. The tightest holds.
"""

from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")
_NO_LIMIT = 2**60
"""Version 1 writes the lack of a memory limit as a number above this."""


def cpu_limit() -> float | None:
    """Return the CPU quota in cores, or None if there is none."""
    quotas = (
        _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _folders("cpu")
    )
    return min((quota[0] / quota[1] for quota in quotas if len(quota) == 2), default=None)


def memory_limit() -> int | None:
    """Return the bytes past which the process is killed or throttled, or None if there is no limit."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    found = (size for folder in _folders("memory") for name in names for size in _numbers(folder / name))
    return min((size for size in found if size < _NO_LIMIT), default=None)


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's groups. A container may have its own group mounted as the root."""
    mount = ROOT / "sys/fs/cgroup"
    yield from (mount, mount / controller)
    for line in _read(ROOT / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            for top in {mount / controllers, mount / controller} if controllers else [mount]:
                yield from (top / group for group in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Return a file's positive numbers. The lack of a limit is written as `max` or as -1."""
    return [int(word) for word in _read(path).split() if word.isdecimal() and int(word)]


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
