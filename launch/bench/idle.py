"""The floor: processes that connect with CURVE, echo three numbers, and do no work.

Run as a script with the number of processes and of rounds, it prints what it measured. It uses
none of flexpact's own transport, so that nothing slow there can raise the floor too.
"""

import json
import multiprocessing
import os
import statistics
import sys
import time

import msgpack
import numpy as np
import zmq

from launch.bench.watch import tree_mib
from launch.fleet.children import CAN_FORK, ONE_THREAD, follow_parent
from protocol.sockets import reserve_descriptors

SILENCE_MS = 120_000


def echo(address: str, server_key: bytes, keys: tuple[bytes, bytes]) -> None:
    follow_parent()
    sock = zmq.Context().socket(zmq.DEALER)
    sock.curve_serverkey, (sock.curve_publickey, sock.curve_secretkey) = server_key, keys
    sock.rcvtimeo = SILENCE_MS
    sock.connect(address)
    sock.send(b"")
    while True:
        sock.send(msgpack.packb(np.negative(msgpack.unpackb(sock.recv())).tolist()))


def measure(count: int, rounds: int) -> dict[str, float]:
    began = time.perf_counter()
    reserve_descriptors(3 * count + 128)
    os.environ.update(ONE_THREAD)
    context = (
        multiprocessing.get_context("forkserver")
        if CAN_FORK
        else multiprocessing.get_context("spawn")
    )
    context.set_forkserver_preload(["launch.bench.idle"])
    router = zmq.Context().socket(zmq.ROUTER)
    server_key, router.curve_secretkey = zmq.curve_keypair()
    router.curve_server, router.backlog, router.rcvtimeo, router.linger = True, 1024, SILENCE_MS, 0
    address = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
    children = [
        context.Process(target=echo, args=(address, server_key, zmq.curve_keypair()), daemon=True)
        for _ in range(count)
    ]
    for child in children:
        child.start()
    peers, round_s = [router.recv_multipart()[0] for _ in children], []
    for _ in range(rounds):
        sent = time.perf_counter()
        for peer in peers:
            router.send_multipart([peer, msgpack.packb([1.0, 2.0, 3.0])])
        for _ in peers:
            msgpack.unpackb(router.recv_multipart()[1])
        round_s.append(time.perf_counter() - sent)
    paused, mib = time.perf_counter(), tree_mib(os.getpid())
    began += time.perf_counter() - paused + sum(round_s[2:])  # the floor has two rounds
    for child in children:
        child.kill()
    for child in children:
        child.join(10)
    return {
        "seconds": time.perf_counter() - began,
        "mib": mib,
        "round_ms": 1000 * statistics.median(round_s),
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
