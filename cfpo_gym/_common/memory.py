"""Refusing what cannot fit in memory, before it is allocated."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_SMALL = 10_000_000

for_least_squares: ContextVar[bool] = ContextVar("for_least_squares", default=False)
"""Whether the environment that is being built will be played by a least-squares agent."""


@contextmanager
def building_for(least_squares: bool) -> Iterator[None]:
    token = for_least_squares.set(least_squares)
    try:
        yield
    finally:
        for_least_squares.reset(token)


def check_memory(name: str, numbers: float, lower: str | None = None) -> None:
    """Raise an error if this many floats cannot fit in memory.

    The message calls them `name`, and tells the user to reduce the settings named in `lower`.
    """
    if numbers > _SMALL and 8 * numbers > (free := _free_bytes()):
        raise ValueError(
            f"{name} would take {8 * numbers / 1e9:,.1f} GB, and this process can have "
            f"{max(free, 0) / 1e9:,.1f} GB more" + (f"; lower {lower}" if lower else "")
        )


def _free_bytes() -> float:
    """The memory that this process can still use, given the machine, cgroups and `ulimit -v`."""
    import psutil  # `gym.make` must stay fast

    used = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().total - used.rss]
    limits += [limit - used.rss for limit in cgroup_limits()]
    with suppress(ImportError):
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.rss)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap - taken)
    return min(limits)


def cgroup_limits(root: Path = Path("/")) -> list[int]:
    """The memory limits, in bytes, of this process's control group and of each one above it.

    Docker, Slurm and systemd all set their limits this way. Tests give another `root`.
    """
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:  # not Linux
        return []
    limits = []
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        # In a container, the group's own files may be mounted at the top, so all levels are tried.
        place = Path(group.lstrip("/"))
        for folder in (place, *place.parents):
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                limits.append(int((mount / folder / name).read_text()))
    return limits
