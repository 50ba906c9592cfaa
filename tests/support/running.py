"""Waiting on real processes."""

import json
import threading
import time
from contextlib import suppress

HUNG_S = 200
"""Only a process that hangs takes this long. No test waits for it to pass."""


def read_until(stream, text):
    for line in stream:
        if text in line:
            return line
    raise AssertionError(f"the process ended without saying {text!r}")


def output_of(process):
    """All that is unread when a process ends. `communicate` skips what a stream has buffered."""
    if process.stdin:
        with suppress(BrokenPipeError):
            process.stdin.close()
    texts = {}

    def read(stream):
        texts[stream] = stream and stream.read()

    streams = process.stdout, process.stderr
    readers = [threading.Thread(target=read, args=(each,), daemon=True) for each in streams]
    for reader in readers:
        reader.start()
    process.wait(HUNG_S)
    for reader in readers:
        reader.join(HUNG_S)
    return texts[process.stdout], texts[process.stderr]


def ended(process, code=0):
    """Return what a process printed, once it has ended with this code and no traceback."""
    out, err = output_of(process)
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
