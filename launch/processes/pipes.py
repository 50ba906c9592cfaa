"""Sends an object down a pipe without making a second copy of its large arrays."""

import pickle
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

PIECE_BYTES = 2**20


def send(pipe: Connection, content: object) -> None:
    buffers: list[pickle.PickleBuffer] = []
    head = cloudpickle.dumps(content, protocol=5, buffer_callback=buffers.append)
    views = [buffer.raw() for buffer in buffers]
    pipe.send((head, [len(view) for view in views]))
    for view in views:
        for start in range(0, len(view), PIECE_BYTES):
            pipe.send_bytes(view[start : start + PIECE_BYTES])


def receive(pipe: Connection) -> Any:
    head, sizes = pipe.recv()
    buffers = [bytearray(size) for size in sizes]
    for buffer in buffers:
        for start in range(0, len(buffer), PIECE_BYTES):
            pipe.recv_bytes_into(buffer, start)
    return pickle.loads(head, buffers=buffers)
