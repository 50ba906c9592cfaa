"""Waiting on real processes."""

import json
import time

HUNG_S = 200
"""Only a process that hangs takes this long. No test waits for it to pass."""


def read_until(stream, text):
    for line in stream:
        if text in line:
            return line
    raise AssertionError(f"the process ended without saying {text!r}")


def ended(process, code=0):
    """Return what a process printed, once it has ended with this code and no traceback."""
    out, err = process.communicate(timeout=HUNG_S)
    assert process.returncode == code, err
    assert "Traceback" not in err
    return out, err


def result_of(process, code=0):
    return json.loads(ended(process, code)[0])


def eventually(condition, seconds=HUNG_S):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
