"""A TCP forwarder on loopback that plays a bad network."""

import queue
import socket
import threading
import time
from contextlib import suppress


def background(target, *arguments):
    thread = threading.Thread(target=target, args=arguments, daemon=True)
    thread.start()
    return thread


class Proxy:
    """Forwards TCP connections, so that a test can interfere with them.

    With `reply` set it accepts, says those bytes and closes, instead of forwarding.
    """

    def __init__(self, port, delay_s=0.0, bytes_per_s=float("inf"), reply=None):
        self.target, self.delay_s, self.bytes_per_s = ("127.0.0.1", port), delay_s, bytes_per_s
        self.reply, self.accepted = reply, 0
        self.streams, self.swallowed, self.closed_by_lse = [], set(), set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        background(self._accept)

    def swallow(self):
        """Keep today's connections open at both ends, and pass nothing more along them."""
        self.swallowed.update(self.streams)

    def close(self):
        for stream in [self._listener, *self.streams]:
            with suppress(OSError):
                stream.shutdown(socket.SHUT_RDWR)
            stream.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                self.accepted += 1
                if self.reply is not None:
                    with near, suppress(OSError):
                        near.sendall(self.reply)
                    continue
                far = socket.create_connection(self.target)
                self.streams += [near, far]
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    chunks = queue.SimpleQueue()
                    background(self._read, source, chunks, source is far)
                    background(self._write, sink, chunks)

    def _read(self, source, chunks, from_lse):
        with suppress(OSError):
            while data := source.recv(1400):
                chunks.put((time.perf_counter() + self.delay_s, data))
        if from_lse:
            self.closed_by_lse.add(source)
        chunks.put(None)

    def _write(self, sink, chunks):
        with suppress(OSError):
            for due_at, data in iter(chunks.get, None):
                time.sleep(max(0, due_at - time.perf_counter()) + len(data) / self.bytes_per_s)
                if sink not in self.swallowed:
                    sink.sendall(data)
            if sink not in self.swallowed:
                sink.shutdown(socket.SHUT_WR)
