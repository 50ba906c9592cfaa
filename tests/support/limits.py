"""Prefixes that run a command under one of the system's limits."""

import os
import shutil
import subprocess

import psutil
import pytest

ONE_THREAD = "env", "OPENBLAS_NUM_THREADS=1", "MALLOC_ARENA_MAX=1"


def with_memory(mib):
    if not shutil.which("prlimit"):
        pytest.skip("needs prlimit, from util-linux")
    return *ONE_THREAD, "prlimit", f"--as={mib << 20}"


def with_processes(count):
    """Root is exempt, so the command runs as an idle user who can still reach root's files."""
    if not (shutil.which("setpriv") and os.geteuid() == 0):
        pytest.skip("needs root and setpriv, to run as a user with no other processes")
    busy = {each.info["uids"].real for each in psutil.process_iter(["uids"])}
    first = 1000 + 64 * (os.getpid() % 1000)  # test processes that run at once never pick the same
    user = next(n for n in range(first, 65_500) if n not in busy)
    caps = "--inh-caps=+dac_override", "--ambient-caps=+dac_override"
    prefix = "setpriv", f"--reuid={user}", *caps, "prlimit", f"--nproc={count}"
    if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode:
        pytest.skip("needs the right to change user")
    return "env", "PYTHONDONTWRITEBYTECODE=1", *prefix
