"""Too many clients, and clients that say nothing."""

import os
import time

import proton
import pytest
from running import wait_until
from serving import Server, greets, read_to_end, round_trip

LOOPS = pytest.mark.parametrize("io", ["auto", "epoll"])


def test_a_client_past_the_limit_is_refused_until_another_leaves(tmp_path):
    with Server(tmp_path, "--max-connections", "3") as server:
        streams = [server.connect() for _ in range(4)]
        assert [greets(each) for each in streams] == [True, True, True, False]
        wait_until(lambda: "--max-connections" in server.log())
        streams[0].close()
        wait_until(lambda: greets(server.connect()))
        for each in streams:
            each.close()


@LOOPS
def test_running_out_of_descriptors_harms_neither_storage_nor_earlier_clients(tmp_path, io):
    with Server(tmp_path, io=io, prefix=["prlimit", "--nofile=512"]) as server:
        connection = server.amqp()
        sender = connection.create_sender("q")
        streams, greeted = [], 0
        for _ in range(600):
            streams.append(server.connect())
            greeted += greets(streams[-1])
        assert 100 < greeted <= 256
        wait_until(lambda: "too many files are open" in server.log())
        assert server.log().count("connection_refused") < 600 - greeted

        # Enough to make storage open further files.
        message = proton.Message(body=os.urandom(200_000), inferred=True)
        for _ in range(200):
            sender.send(message)
        connection.close()
        for each in streams:
            each.close()
        wait_until(lambda: server.socket_count() == 1)
        assert server.health(tls=True) == 200


def test_clients_that_never_finish_their_greeting_are_dropped_after_ten_seconds(tmp_path):
    (tmp_path / "epoll").mkdir()
    with Server(tmp_path) as one, Server(tmp_path / "epoll", io="epoll") as other:
        start = time.monotonic()
        streams = []
        for server in (one, other):
            streams.append(server.connect(tls=True))
            for words in (b"", b"GET /$serv", b"\x16\3\1", b"GET /$servicebus/websocket HTTP/1.1"):
                streams.append(server.connect())
                streams[-1].sendall(words)
            round_trip(server.amqp())
        for each in streams:
            assert read_to_end(each) == b""
            assert time.monotonic() - start >= 9.9
        wait_until(lambda: one.socket_count() == other.socket_count() == 1)
    # The one that finished TLS and then said nothing is an HTTP pool's spare, and no fault.
    assert [server.log().count("in time") for server in (one, other)] == [4, 4]


@LOOPS
def test_a_client_that_hangs_up_during_its_greeting_is_forgotten(tmp_path, io):
    with Server(tmp_path, io=io) as server:
        for words in (b"", b"GET /$serv", b"AM", b"\x16\3\1"):
            with server.connect() as stream:
                stream.sendall(words)
        assert server.health() == 200
        wait_until(lambda: server.socket_count() == 1)
    assert "in time" not in server.log()


@pytest.mark.unsanitized
def test_accepting_resumes_after_the_kernel_has_no_descriptor_to_give(tmp_path):
    fail = ["strace", "-D", "-fqq", "-o", "/dev/null", "-einject=accept4:error=EMFILE:when=1..3"]
    with Server(tmp_path, io="epoll", prefix=fail) as server:
        assert server.health() == 200
    assert server.log().count("accept_failed: Too many open files") == 3
