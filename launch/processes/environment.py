"""What a child process must find around it, whatever folder and environment the user is in."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

from protocol.errors import RunError
from protocol.threads import SOCKET_THREADS, reserve_threads, room_for_threads

PACKAGES = ("launch", "lse_node", "customer_node", "protocol")
ROOT = Path(__file__).parents[2]
"""The folder that holds those packages."""
LONGEST_TEMPORARY_PATH = 60
"""A socket's path may have about 100 bytes, and multiprocessing adds up to 40 to the folder's."""
SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")
MOST_BLAS_THREADS = 64
NO_SPINNING = {"OPENBLAS_THREAD_TIMEOUT": "12"}
"""An idle BLAS thread would otherwise spin, on a core that the customers need."""
YOUNG_OBJECTS = 100_000
"""So many objects are made between two collections of garbage."""


def blas_threads() -> int:
    """Those that numpy and scipy start when they are imported."""
    chosen = os.environ.get("OPENBLAS_NUM_THREADS", "")
    cores = min(os.cpu_count() or 1, MOST_BLAS_THREADS)
    return 2 * (min(cores, int(chosen) or cores) if chosen.isdecimal() else cores) - 2


def prepare_blas() -> None:
    """Before numpy is imported: its BLAS sends SIGINT if it cannot start a thread for each core."""
    for name, value in NO_SPINNING.items():
        os.environ.setdefault(name, value)
    least = SOCKET_THREADS + 2  # and a customer's, to ping and to look the LSE up
    reserve_threads(least)
    if room_for_threads(wanted := least + 2 * blas_threads()) < wanted:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"


def safe_path() -> dict[str, str]:
    """Variables that keep a new interpreter from importing out of the current folder."""
    paths = filter(None, (os.environ.get("PYTHONPATH"), str(ROOT) * _outside_site_packages()))
    return {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(paths)}


def _outside_site_packages() -> bool:
    return ROOT.name not in ("site-packages", "dist-packages")


@contextmanager
def child_environment(defaults: Mapping[str, str]) -> Iterator[None]:
    """Children started in this block import flexpact's own packages, never a user's namesakes."""
    values = {name: os.environ.get(name, value) for name, value in defaults.items()} | safe_path()
    before, path = {name: os.environ.get(name) for name in values}, list(sys.path)
    os.environ.update(values)
    if _shadowed(tuple(path)):
        sys.path.insert(0, str(ROOT))  # multiprocessing hands this list to the child
    try:
        yield
    finally:
        sys.path[:] = path
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@cache
def _shadowed(path: tuple[str, ...]) -> bool:
    found = (PathFinder.find_spec(name, path) for name in PACKAGES)
    return any(spec and spec.origin and Path(spec.origin).parent.parent != ROOT for spec in found)


def make_socket_folder() -> None:
    """Have multiprocessing make its private folder where a socket's path is short enough."""
    from multiprocessing.util import get_temp_dir

    usual = tempfile.gettempdir()
    if len(os.fsencode(usual)) <= LONGEST_TEMPORARY_PATH:
        return
    for folder in SHORT_FOLDERS:
        tempfile.tempdir = folder
        try:
            with suppress(OSError):
                get_temp_dir()
                return
        finally:
            tempfile.tempdir = usual
    raise RunError(f"The path of TMPDIR, {usual}, is too long for a socket. Set a shorter one.")
