"""The connection between a customer and the LSE, through proxies that play a bad network."""

import itertools
import logging
import math
import signal
import socket
import sys
import threading
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest
import zmq

from customer_node.client import Client, HelloTracker
from customer_node.wire import connection, connector
from customer_node.wire.monitored_socket import MonitoredSocket
from launch.bench.ports import free_port
from lse_node.wire.connections import PER_KEY, REPORTS_PER_MINUTE, RefusedKeys
from lse_node.wire.server import Server
from protocol import messages as m
from protocol.codec import decode, encode
from protocol.errors import RunError
from protocol.invite import Invite, KeyPair
from protocol.sockets import split_address
from tests.support.proxy import Proxy, background
from tests.support.running import HUNG_S, eventually

LSE_KEYS, KEYS = KeyPair.generate(), KeyPair.generate()


class Lse:
    """Answers as every release does: a hello with a briefing, a stranger's ping with a rejoin."""

    def __init__(self, port=0, slots=1):
        self.done, self.hellos, self.pings, self.peer, self.ignored_hellos = False, 0, 0, None, 0
        self.answers_pings = True
        samples_kw = np.ones((slots, 2))
        self.answer = m.Briefing("run", ("a",), 1.0, 0.0, 1.0, np.ones((1, 3)), ("a",), samples_kw)
        roster = {KEYS.public: ("a",)}.get
        self._server = Server(f"tcp://127.0.0.1:{port}", LSE_KEYS, roster, ("a",), 1)
        self.port = split_address(self._server.address)[1]
        self._thread = background(self._serve)

    def _serve(self):
        with self._server:
            self._server.run(self)

    def close(self):
        self.done = True
        self._thread.join()

    def tick(self):
        return []

    def receive(self, key, peer, message):
        if isinstance(message, m.Hello):
            self.hellos += 1
            if self.hellos <= self.ignored_hellos:
                return []
            self.peer = peer
            return [(peer, self.answer)]
        self.pings += 1
        known = (peer, message.run) == (self.peer, "run")
        return [(peer, m.Pong() if known else m.Rejoin())] if self.answers_pings else []


class Home:
    """It is done at the first pong after this many briefings."""

    ping_s, linger_s, stays = 0.05, None, False

    def __init__(self, briefings=1):
        self.done, self.run, self.briefings, self.ticks, self.closed = False, "", briefings, 0, 0

    def prompt(self, busy=False):
        return m.Ping(self.run, busy) if self.run or busy else m.Hello(1)

    def receive(self, message):
        if isinstance(message, m.Briefing):
            self.run, self.briefings = message.run, self.briefings - 1
        self.done = isinstance(message, m.Pong) and self.briefings <= 0
        return [m.Hello(1)] if isinstance(message, m.Rejoin) else []

    def tick(self):
        self.ticks += 1
        return math.inf

    def notices(self):
        return []

    def close(self):
        self.closed += 1


def invite(port, host="127.0.0.1"):
    return Invite(f"tcp://{host}:{port}", ("a",), LSE_KEYS.public, KEYS)


def run(card, home=None, wait_s=HUNG_S, heard=lambda message: None, called_off=lambda: False):
    with Client(card, wait_s, called_off) as client:
        client.run(home or Home(), heard)


@pytest.fixture
def own():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def dns(monkeypatch):
    """Answers to look-ups, in turn; the last one stays. Each is a function that lists hosts."""
    answers, real = [], socket.getaddrinfo

    def look_up(host, *more, **options):
        if host != "lse.test":
            return real(host, *more, **options)
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        return [(0, 0, 0, "", (found, 0)) for found in answer()]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(connector, "LOOKUP_PAUSE_S", 0.02)
    return answers


def no_such_name():
    raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")


def test_a_far_lse_is_reached_by_a_name_whose_first_address_is_dead(own, dns):
    lse = own(Lse())
    proxy = own(Proxy(lse.port, delay_s=0.2))
    dns.append(lambda: ["127.0.0.2", "127.0.0.1"])
    run(invite(proxy.port, "lse.test"))
    assert proxy.accepted == 1
    assert lse.hellos == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows a message arriving")
def test_a_slow_briefing_is_sent_once_and_outlasts_the_silence_limit(own, monkeypatch):
    lse = own(Lse(slots=4000))
    proxy = own(Proxy(lse.port, bytes_per_s=32_000))
    ages_s, real = [], MonitoredSocket.last_byte_s

    def last_byte_s(link):
        ages_s.append(real(link))
        return 0.0  # whatever the machine's load

    monkeypatch.setattr(MonitoredSocket, "last_byte_s", last_byte_s)
    monkeypatch.setattr(connection, "SILENT_S", 0.1)
    run(invite(proxy.port))
    assert proxy.accepted == 1
    assert lse.hellos == 1
    assert lse.pings > 1  # so the LSE did not think the customer silent
    assert 0 <= min(ages_s) < HUNG_S


def test_where_bytes_cannot_be_seen_patience_grows_until_the_briefing_fits(own, monkeypatch):
    lse = own(Lse(slots=1000))
    proxy, home = own(Proxy(lse.port, bytes_per_s=32_000)), Home()
    monkeypatch.setattr(MonitoredSocket, "last_byte_s", lambda link: None)
    monkeypatch.setattr(connection, "BLIND_SILENT_S", 0.1)
    run(invite(proxy.port), home)
    assert home.done


def test_a_lost_hello_is_said_again(own):
    lse = own(Lse())
    lse.ignored_hellos = 1
    run(invite(lse.port))
    assert lse.hellos == 2


def test_only_the_rejoins_that_pings_earned_are_echoes():
    greeting = HelloTracker()
    for message in (m.Hello(1), m.Ping("", True), m.Ping("", True)):
        greeting.sent(message)
    greeting.answered()
    assert [greeting.is_echo() for _ in range(3)] == [True, True, False]


def test_the_name_is_looked_up_until_it_leads_to_the_lse(own, dns, caplog):
    lse = own(Lse())
    dns += [no_such_name, no_such_name, lambda: ["127.0.0.2"], lambda: ["127.0.0.1"]]
    run(invite(lse.port, "lse.test"))
    assert lse.hellos == 1
    assert caplog.text.count("Cannot look up") == 1


def test_timers_run_while_a_look_up_hangs(dns):
    home, over = Home(), threading.Event()
    dns.append(lambda: over.wait(HUNG_S) and ["127.0.0.1"])  # a failure would log in the next test
    run(invite(1, "lse.test"), home, called_off=lambda: home.ticks > 10)
    over.set()
    assert home.ticks > 10
    assert home.closed == 1


def test_a_name_that_never_resolves_is_the_error_at_the_end(dns):
    dns.append(no_such_name)
    with pytest.raises(RunError, match=r"look.up .*lse\.test"):
        run(invite(1, "lse.test"), wait_s=0.2)


@pytest.mark.parametrize("reply", [b"", b"HTTP/1.1 503 Service Unavailable\r\n\r\n" * 3])
def test_a_forwarder_with_nothing_behind_it_is_a_warning_and_no_more(own, caplog, reply):
    lse = own(Lse())
    proxy = own(Proxy(lse.port, reply=reply))

    def mend():
        if "handshake fails" in caplog.text:
            proxy.reply = None

    run(invite(proxy.port), called_off=mend)
    assert lse.hellos == 1
    assert caplog.text.count("handshake fails") == 1


def test_a_wrong_server_key_is_a_warning_at_once_and_the_error_at_the_end(
    own, monkeypatch, clock, caplog
):
    card = replace(invite(own(Lse()).port), server_key=KeyPair.generate().public)
    monkeypatch.setattr("time.monotonic", clock)

    def end_the_wait_once_warned():
        if "server key is wrong" in caplog.text:
            clock.advance(HUNG_S)

    with pytest.raises(RunError, match="server key is wrong"):
        run(card, called_off=end_the_wait_once_warned)


def test_a_refused_key_ends_the_wait_and_is_logged_by_the_lse(own, caplog):
    lse, stranger, home = own(Lse()), KeyPair.generate(), Home()
    with pytest.raises(RunError, match="does not accept this key"):
        run(replace(invite(lse.port), keys=stranger), home)
    assert f"from 127.0.0.1: its key {stranger.public}" in caplog.text
    assert home.closed == 1


def test_refused_keys_cannot_flood_the_log(caplog):
    refused = RefusedKeys()
    for number in range(1000):
        refused.report(str(number // 2), "127.0.0.1")
    assert len(caplog.records) == REPORTS_PER_MINUTE + 1


def test_a_restart_of_the_lse_is_logged_and_survived(own, caplog):
    caplog.set_level(logging.INFO, "flexpact")
    lses = [own(Lse(free_port()))]

    def restart(message):
        if len(lses) == 1:
            lses[0].close()
            lses.append(own(Lse(lses[0].port)))

    run(invite(lses[0].port), Home(briefings=2), heard=restart)
    assert [lse.hellos for lse in lses] == [1, 1]
    assert caplog.text.count("Lost the LSE") == 1
    assert caplog.text.count("is back") == 1


def test_a_link_that_swallows_traffic_is_replaced(own, monkeypatch, caplog):
    lse, home = own(Lse()), Home(briefings=2)
    proxy = own(Proxy(lse.port))
    monkeypatch.setattr(connection, "SILENT_S", 0.2)
    monkeypatch.setattr(connection, "BLIND_SILENT_S", 0.2)
    run(invite(proxy.port), home, heard=lambda message: proxy.swallowed or proxy.swallow())
    assert home.done
    assert "nothing has arrived" in caplog.text


def test_a_silent_link_is_kept_until_another_works(own, monkeypatch, caplog):
    lse = own(Lse())
    proxy = own(Proxy(lse.port))
    monkeypatch.setattr(
        MonitoredSocket, "last_byte_s", lambda link: HUNG_S if proxy.reply == b"" else 0.0
    )

    def bar_new_connections(message):
        if isinstance(message, m.Briefing):
            proxy.reply, lse.answers_pings = b"", False

    def speak_once_others_have_failed():
        if "the handshake now fails" in caplog.text:
            lse.answers_pings = True

    run(invite(proxy.port), heard=bar_new_connections, called_off=speak_once_others_have_failed)
    assert proxy.accepted > 1
    assert lse.hellos == 1
    assert "key is wrong" not in caplog.text  # it has worked before


@pytest.mark.parametrize("stays", [False, True])
def test_standing_by_is_a_sign_of_life_only_to_a_node_that_stays(own, monkeypatch, clock, stays):
    lse, home = own(Lse()), Home()
    lse.answer, home.stays = m.Standby("it has no contract"), stays
    monkeypatch.setattr("time.monotonic", clock)

    def an_hour_passes(message):
        clock.advance(3600)

    with ExitStack() as stack:
        if not stays:
            stack.enter_context(pytest.raises(RunError, match="it has no contract"))
        run(invite(lse.port), home, 60, an_hour_passes, lambda: stays and lse.hellos > 3)
    assert (lse.hellos > 3) == stays


def test_the_node_is_closed_on_ctrl_c(own):
    def interrupt(message):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(invite(own(Lse()).port), home := Home(), heard=interrupt)
    assert home.closed == 1


def test_the_lse_closes_the_connections_that_a_customer_has_abandoned(own):
    proxy = own(Proxy(own(Lse()).port))
    for _ in range(30):
        run(invite(proxy.port), heard=lambda said: isinstance(said, m.Pong) and proxy.swallow())
    eventually(lambda: proxy.accepted - len(proxy.closed_by_lse) == PER_KEY)
    assert proxy.streams[-1] not in proxy.closed_by_lse


def test_the_connection_in_use_outlives_newer_ones_that_fall_silent(own):
    lse = own(Lse())
    with zmq.Context() as context, ExitStack() as stack:
        card = invite(lse.port)
        links = [
            stack.enter_context(closing(MonitoredSocket(context, card, card.address)))
            for _ in range(5)
        ]
        for link in links[1:]:
            for sock in (links[0].dealer, link.dealer):
                sock.send(encode(m.Ping("")))
                assert sock.poll(1000 * HUNG_S)
                assert isinstance(decode(sock.recv()), m.Rejoin)
        links[0].read_events()
        assert links[0].handshakes == 1
        assert links[0].ready


def interrupted_at(call, work):
    """Send Ctrl-C as this call or return of Python's begins, and return whether it was reached."""
    calls = itertools.count()

    def watch(frame, event, value):
        if event in ("call", "return") and next(calls) == call:
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(watch)
    try:
        work()
    except KeyboardInterrupt:
        pass
    finally:
        sys.setprofile(None)
    return next(calls) > call


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_at_any_moment_lets_a_connection_close():
    card = invite(free_port())
    for call in itertools.count():
        link = connection.LseConnection(card, lambda reason: None)

        def open_and_drop(link=link):
            with closing(link):
                link.receive(0)
                link._connector.stop()

        reached = interrupted_at(call, open_and_drop)
        link.close()
        assert link._context.closed
        if not reached:
            break
    assert call > 100
