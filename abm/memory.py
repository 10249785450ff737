"""How much memory this job may still use, on a machine that may be shared."""

import contextlib
import mmap
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import DTypeLike, NDArray

Numbers = NDArray[np.uint32]
"""Numbers of people, at four bytes each."""

_OWN_GROUPS, _GROUPS_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_BYTES_PER_SLURM_MB = 2**20
_LARGE_PAGE_BYTES = 2 << 20


def free_bytes() -> int:
    """Return the least of the machine's free memory and of the limits set by a container or by Slurm."""
    return min([psutil.virtual_memory().available, *_control_group_limits(), *_slurm_limits()])


def _control_group_limits() -> Iterator[int]:
    """Yield the limit of each Linux control group that this process is in, and of every group above those."""
    # A group is the root of its hierarchy, its folder below that, and the name of the file with its limit.
    version_1 = (_GROUPS_ROOT / "memory", "", "memory.limit_in_bytes")
    version_2 = (_GROUPS_ROOT, "", "memory.max")
    groups = [version_2, version_1]
    with contextlib.suppress(OSError, ValueError):
        # A line is "0::PATH" in version 2, and "NUMBER:CONTROLLERS:PATH" in version 1.
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                root, _, file = version_1 if controllers else version_2
                own = Path(path.lstrip("/"))
                groups += [(root, str(folder), file) for folder in (own, *own.parents)]
    for root, folder, file in groups:
        # A group without a limit has no such file, or says "max".
        with contextlib.suppress(OSError, ValueError):
            yield int((root / folder / file).read_text())


def _slurm_limits() -> Iterator[int]:
    """Yield the memory that Slurm gave the job, which some clusters enforce without a control group."""

    def number(name: str) -> int:
        value = os.environ.get(name, "")
        return int(value) if value.isdecimal() else 0

    cpus = number("SLURM_CPUS_ON_NODE") or number("SLURM_CPUS_PER_TASK") or 1
    # To Slurm, 0 means all of the node's memory.
    for megabytes in filter(None, (number("SLURM_MEM_PER_NODE"), number("SLURM_MEM_PER_CPU") * cpus)):
        yield megabytes * _BYTES_PER_SLURM_MB


def scattered(size: int, kind: DTypeLike) -> NDArray[Any]:
    """Return an array of zeros that is quick to reach at random places.

    Much of the cost of that is in finding the page of memory, so large pages help. NumPy asks the system for them only
    for arrays of 4 MiB or more, and gets them only for the stretches that are aligned to their size.
    """
    if size * np.dtype(kind).itemsize < _LARGE_PAGE_BYTES // 4:
        return np.zeros(size, dtype=kind)
    return aligned_zeros(size, kind, _LARGE_PAGE_BYTES)


def aligned_zeros(size: int, kind: DTypeLike, block_bytes: int) -> NDArray[Any]:
    """Return an array of zeros that begins on a block of memory of this size, and has its last block to itself."""
    length = size * np.dtype(kind).itemsize
    whole = np.zeros(length + 2 * block_bytes, dtype=np.uint8)
    return whole[-whole.ctypes.data % block_bytes :][:length].view(kind)


def mostly_unused(size: int, kind: DTypeLike) -> NDArray[Any]:
    """Return an array of zeros that takes memory only where it is written to, a small page at a time."""
    return np.frombuffer(mmap.mmap(-1, max(size * np.dtype(kind).itemsize, 1), access=mmap.ACCESS_COPY), kind, size)
