"""The bounds of the HTTP server."""

import contextlib
import select
import socket
import time

import pytest
from json_api import Api, target
from running import PATIENCE_S, wait_until

CONNECTIONS_MAX, REQUESTS_MAX, SESSIONS_MAX = 512, 448, 256
IDLE_S = 120


@pytest.fixture
def connect(broker):
    """Opens a connection and sends it some text."""
    with contextlib.ExitStack() as stack:

        def opened(text):
            address = (broker.host, broker.port)
            connection = stack.enter_context(socket.create_connection(address, PATIENCE_S))
            connection.sendall(text.encode())
            return connection

        yield opened


def head(method, path, token="", **headers):
    lines = [f"{method} {path} HTTP/1.1", "Host: nixie", f"Authorization: {token}"]
    lines += [f"{name.replace('_', '-')}: {value}" for name, value in headers.items()]
    return "\r\n".join(lines) + "\r\n\r\n"


def long_poll(broker, padding=""):
    body = "{" + padding + '"wait_ms": 60000}'
    return (
        head("POST", target("receive", entity="q"), broker.token(), Content_Length=len(body)) + body
    )


def status_of(connection):
    return int(connection.recv(4096).split()[1])


def test_health_is_open_and_a_queue_may_have_its_name(broker):
    answer = broker.http("GET", "/health", token=None)
    assert answer.json() == {"status": "healthy", "message": "Service is healthy."}
    Api(broker).create("health")
    assert "QueueDescription" in broker.http("GET", "/health?api-version=2021-05").text


def test_a_body_is_not_waited_for_unless_it_is_authorised_and_small_enough(broker, connect):
    send, settle = target("send", entity="q"), target("settle", entity="q")
    assert status_of(connect(head("POST", send, Content_Length=100 << 20))) == 401
    assert status_of(connect(head("POST", send, Content_Length=9, Expect="100-continue"))) == 401
    for path, limit in [(send, 160 << 20), (settle, 2 << 20)]:
        for size, status in [(limit, 100), (limit + 1, 413)]:
            request = head("POST", path, broker.token(), Content_Length=size, Expect="100-continue")
            assert status_of(connect(request)) == status


def test_a_chunked_body_has_the_same_limit(broker, connect):
    request = head(
        "POST", target("settle", entity="q"), broker.token(), Transfer_Encoding="chunked"
    )
    chunk = "100000\r\n" + " " * (1 << 20) + "\r\n"
    assert status_of(connect(request + 3 * chunk + "0\r\n\r\n")) == 413


def test_a_head_that_is_too_large_or_holds_a_nul_is_refused(broker, connect):
    assert status_of(connect(head("GET", "/health", Padding="x" * (100 << 10)))) == 200
    with contextlib.suppress(ConnectionError):
        assert status_of(connect(head("GET", "/health", Padding="x" * (128 << 10)))) == 431
    assert broker.http("DELETE", "/$api/entity?entity=q%00x").status == 400


def test_connections_that_dawdle_make_room_for_others(broker, connect):
    first = connect(head("GET", "/$api/info") + "GET /hea")
    assert status_of(first) == 401
    for _ in range(CONNECTIONS_MAX):
        assert status_of(connect(head("GET", "/$api/info"))) == 401
    while first.recv(4096):
        pass
    assert broker.http("GET", "/$api/info").status == 200


@pytest.mark.slow
def test_a_request_that_never_ends_its_head_is_shut_out_while_others_come_and_go(broker, connect):
    dawdler = connect("GET /health HTTP/1.1\r\n")
    wait_until(lambda: broker.http("GET", "/health") and select.select([dawdler], [], [], 0.1)[0])
    assert dawdler.recv(1) == b""


@pytest.mark.slow
@pytest.mark.unsanitized
def test_a_connection_that_has_been_idle_for_two_minutes_is_closed(broker, connect):
    asked = time.monotonic()
    idler = connect(head("GET", "/$api/info", broker.token()))
    assert status_of(idler) == 200
    idler.settimeout(IDLE_S + PATIENCE_S)
    while idler.recv(4096):
        pass
    assert time.monotonic() - asked > IDLE_S - 1


def test_too_many_requests_are_refused_and_a_client_that_leaves_frees_its_place(broker, connect):
    api = Api(broker)
    api.create("q")
    polls = [connect(long_poll(broker)) for _ in range(REQUESTS_MAX - 8)]
    wait_until(lambda: api.stats("q")["receivers"] == len(polls))
    while (answer := broker.http("GET", target("stats"))).status == 200:
        polls.append(connect(long_poll(broker)))
    assert (answer.status, answer.json()["error"]) == (503, "busy")
    assert broker.http("GET", "/health").status == 200
    for poll in polls:
        poll.close()
    wait_until(lambda: '"receivers":0' in broker.http("GET", target("stats")).text)


@pytest.mark.threads
def test_the_broker_stops_without_waiting_for_polls_or_held_sessions(broker, connect):
    api = Api(broker)
    api.create("q")
    api.create("s", RequiresSession=True)
    for n in range(SESSIONS_MAX):
        api.receive("s", session_id=str(n))
    api("POST", "receive", {"session_id": "one more"}, 503, entity="s")
    connect(long_poll(broker))
    wait_until(lambda: api.stats("q")["receivers"] == 1)
    assert broker.stop() == 0


def test_a_message_that_comes_just_after_its_receiver_left_loses_no_attempt(broker, connect):
    api = Api(broker)
    api.create("q")
    poll = connect(long_poll(broker))
    wait_until(lambda: api.stats("q")["receivers"] == 1)
    poll.close()
    api.send("q", {})
    assert [message["delivery_count"] for message in api.receive("q", wait_ms=30_000)] == [0]


def test_json_that_would_swell_in_memory_is_refused_unparsed(broker):
    api = Api(broker)
    api.create("q")
    braces = "[" + 600_000 * "{}," + "{}]"
    assert "memory" in api("POST", "send", braces, 413, entity="q")["message"]
    behind_an_odd_name = "{'\"':" + braces + "}"
    assert "memory" in api("POST", "send", behind_an_odd_name, 413, entity="q")["message"]
    api.send("q", {"body": '"' + braces[:900_000]})


def test_requests_share_a_gibibyte_and_give_their_part_back(broker, connect):
    def padding(mebibytes):
        """Each repeat is reckoned at 1 MiB, but takes the place of the one before."""
        return mebibytes * ('"wait_ms":[' + 989 * "{}," + "{}],")

    def receive(mebibytes):
        body = "{" + padding(mebibytes) + '"wait_ms": 0}'
        return broker.http("POST", target("receive", entity="q"), body).status

    api = Api(broker)
    api.create("q")
    polls = [connect(long_poll(broker, padding(500))) for _ in range(2)]
    wait_until(lambda: api.stats("q")["receivers"] == 2)
    assert (receive(20), receive(30)) == (200, 503)
    polls[0].close()
    wait_until(lambda: receive(30) == 200)
