"""Room for threads. ZeroMQ aborts the whole process if it cannot start one of its own."""

import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from protocol.errors import RunError

SOCKET_THREADS = 2
"""Those that ZeroMQ starts for a context."""
EXIT_S = 5.0


def reserve_threads(wanted: int, otherwise: str = "end other programs") -> None:
    """Refuse a run for which the limit on processes, which counts threads too, leaves no room."""
    if (room := room_for_threads(wanted)) < wanted:
        raise RunError(
            f"This run needs {wanted:,} more processes and threads, and the system allows "
            f"{room:,}. Raise the limit (ulimit -u), or {otherwise}."
        )


def room_for_threads(most: int) -> int:
    """How many more can be started, up to `most`."""
    return _tried(most) if _may_reach_the_limit(most) else most


def _may_reach_the_limit(wanted: int) -> bool:
    if sys.platform != "linux":
        return False
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_NPROC)
    running = 0
    with suppress(OSError, ValueError, IndexError):  # those of all users
        running = int(Path("/proc/loadavg").read_text().split()[3].partition("/")[2])
    return limit != resource.RLIM_INFINITY and running + wanted > limit


def _tried(most: int) -> int:
    """Only trying tells: the limit counts threads in other containers, and spares root."""
    done, started = threading.Event(), list[threading.Thread]()
    usual_bytes = threading.stack_size(2**18)
    try:
        with suppress(RuntimeError):
            while len(started) < most:
                thread = threading.Thread(target=done.wait, daemon=True)
                thread.start()
                started.append(thread)
    finally:
        threading.stack_size(usual_bytes)
        done.set()
    by_s = time.monotonic() + EXIT_S
    for thread in started:  # the kernel counts one for a moment after `join` would return
        while Path(f"/proc/self/task/{thread.native_id}").exists() and time.monotonic() < by_s:
            time.sleep(0.001)
    return len(started)
