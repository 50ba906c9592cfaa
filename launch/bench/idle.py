"""The floor: processes that connect with CURVE, echo three numbers, and do no work.

Run as a script with the number of processes and of rounds, it prints what it measured. It uses
the libraries in the usual way and none of flexpact's transport, so that nothing slow there can
raise the floor too.
"""

import json
import multiprocessing
import os
import statistics
import sys
import time
from typing import Any

import msgpack
import numpy as np
import zmq

from launch.bench.watch import tree_mib
from launch.processes.children import CAN_FORK, ONE_THREAD, follow_parent
from launch.processes.environment import make_socket_folder
from protocol.sockets import Socket, reserve_descriptors

SILENCE_MS = 120_000
PRELOAD = ["json", "statistics", "msgpack", "numpy", "zmq", "protocol.sockets"]
PRELOAD += ["launch.bench.watch", "launch.processes.children"]


def echo(address: str, server_key: bytes, keys: tuple[bytes, bytes]) -> None:
    follow_parent()
    with zmq.Context() as context, context.socket(zmq.DEALER) as sock:
        sock.curve_serverkey, (sock.curve_publickey, sock.curve_secretkey) = server_key, keys
        sock.rcvtimeo, sock.linger = SILENCE_MS, 0
        sock.connect(address)
        sock.send(b"")
        while numbers := sock.recv():
            sock.send(msgpack.packb(np.negative(msgpack.unpackb(numbers)).tolist()))


def _admit(zap: Socket, count: int) -> None:
    """Answer each connection's request to be let in, as a server that checks keys must."""
    for _ in range(count):
        zap.send_multipart([*zap.recv_multipart()[:2], b"200", b"", b"", b""])


def _round_s(router: Socket, peers: list[bytes]) -> float:
    began = time.perf_counter()
    for peer in peers:
        router.send_multipart([peer, msgpack.packb([1.0, 2.0, 3.0])])
    for _ in peers:
        msgpack.unpackb(router.recv_multipart()[1])
    return time.perf_counter() - began


def measure(count: int, rounds: int) -> dict[str, float]:
    """Memory is slow to measure, so it is left out of a run of two rounds, which is timed whole."""
    reserve_descriptors(3 * count + 128)
    os.environ.update(ONE_THREAD)
    make_socket_folder()
    starter: Any = multiprocessing.get_context("forkserver" if CAN_FORK else "spawn")
    starter.set_forkserver_preload(PRELOAD)
    context: zmq.Context[Socket] = zmq.Context()
    context.rcvtimeo, context.linger = SILENCE_MS, 0
    zap, router = context.socket(zmq.REP), context.socket(zmq.ROUTER)
    zap.bind("inproc://zeromq.zap.01")
    server_key, router.curve_secretkey = zmq.curve_keypair()
    router.curve_server, router.backlog, router.zap_domain = True, 1024, b"idle"
    address = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
    children = [
        starter.Process(target=echo, args=(address, server_key, zmq.curve_keypair()), daemon=True)
        for _ in range(count)
    ]
    for child in children:
        child.start()
    _admit(zap, count)
    peers = [router.recv_multipart()[0] for _ in children]
    found = {"round_ms": 1000 * statistics.median(_round_s(router, peers) for _ in range(rounds))}
    if rounds > 2:
        found["mib"] = tree_mib(os.getpid())
    for peer in peers:
        router.send_multipart([peer, b""])
    for child in children:
        child.join(10)
    return found


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
