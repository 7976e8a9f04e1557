"""AMQP over WebSockets, down to single frames."""

import os
import random
import select
import socket
import struct
import threading

import pytest
from running import PATIENCE_S
from serving import SASL_HEADER, Server, read_exactly, read_to_end, round_trip

CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG = 0, 1, 2, 8, 9, 10

# The key and its proof are the example of RFC 6455.
HEADERS = {
    "Host": "localhost",
    "Upgrade": "websocket",
    "Connection": "keep-alive, Upgrade",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Protocol": "AMQPWSB10",
}
PROOF = "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("websocket")) as running:
        yield running


def request(path="/$servicebus/websocket", changes=None):
    lines = [f"{name}: {value}\r\n" for name, value in (HEADERS | (changes or {})).items()]
    return f"GET {path} HTTP/1.1\r\n{''.join(lines)}\r\n".encode()


def read_head(stream):
    head = b""
    while not head.endswith(b"\r\n\r\n"):
        head += read_exactly(stream, 1)
    return head.decode()


def open_websocket(server, tls=False):
    stream = server.connect(tls)
    stream.sendall(request())
    assert read_head(stream).startswith("HTTP/1.1 101 ")
    return stream


def frame(opcode, payload, final=True):
    mask, size = os.urandom(4), len(payload)
    length = bytes([0x80 | size]) if size < 126 else struct.pack("!BH", 0xFE, size)
    masked = int.from_bytes(payload) ^ int.from_bytes((mask * size)[:size])
    return bytes([final << 7 | opcode]) + length + mask + masked.to_bytes(size)


def read_frame(stream):
    first, size = read_exactly(stream, 2)
    if size >= 126:
        size = int.from_bytes(read_exactly(stream, 2 if size == 126 else 8))
    return first & 0x0F, read_exactly(stream, size)


def relay(door, stream, chance):
    """Carries a TCP client over the WebSocket, in fragments with pings between them."""
    with door, stream, door.accept()[0] as client:
        while True:
            buffered = hasattr(stream, "pending") and stream.pending()
            if buffered or stream in select.select([client, stream], [], [], PATIENCE_S)[0]:
                opcode, payload = read_frame(stream)
                if opcode == CLOSE:
                    return
                client.sendall(payload if opcode == BINARY else b"")
            elif data := client.recv(60000):
                cut = chance.randrange(len(data) + 1)
                first, rest = frame(BINARY, data[:cut], False), frame(CONTINUATION, data[cut:])
                stream.sendall(first + frame(PING, b"") + rest)
            else:
                return


@pytest.mark.parametrize("tls", [False, True])
def test_messages_go_through_however_the_frames_are_cut(server, tls):
    seed = random.randrange(1 << 32)
    print("seed", seed)
    door = socket.create_server(("127.0.0.1", 0))
    arguments = door, open_websocket(server, tls), random.Random(seed)
    thread = threading.Thread(target=relay, args=arguments, daemon=True)
    thread.start()
    round_trip(server.amqp(port=door.getsockname()[1]))
    thread.join()


@pytest.mark.parametrize(
    "path, offered, chosen",
    [
        ("/$servicebus/websocket", "AMQPWSB10", "AMQPWSB10"),
        ("/$servicebus/websocket/", "amqp", "amqp"),
        ("/%24servicebus/websocket?a=b", "chat, amqp", "amqp"),
    ],
)
def test_each_sdks_path_and_subprotocol_is_accepted(server, path, offered, chosen):
    with server.connect() as stream:
        opening = request(path, {"Sec-WebSocket-Protocol": offered}) + frame(BINARY, SASL_HEADER)
        for byte in opening[:-20]:
            stream.sendall(bytes([byte]))
        stream.sendall(opening[-20:])
        head = read_head(stream)
        assert f"Accept: {PROOF}\r\n" in head and f"Protocol: {chosen}\r\n" in head
        assert read_frame(stream)[1].startswith(SASL_HEADER)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"Upgrade": "h2c"}, b"no upgrade"),
        ({"Sec-WebSocket-Version": "8"}, b"must be 13"),
        ({"Sec-WebSocket-Key": "short"}, b"16 bytes"),
        ({"Sec-WebSocket-Protocol": "mqtt"}, b"AMQPWSB10"),
        ({"Bad\0Name": "x"}, b"well-formed"),
        ({"Cookie": "c" * 16384}, b"16 KiB"),
    ],
)
def test_a_wrong_handshake_is_refused_with_the_cause(server, changes, cause):
    with server.connect() as stream:
        stream.sendall(request(changes=changes))
        assert read_head(stream).startswith("HTTP/1.1 400 ")
        assert cause in read_to_end(stream)


def test_a_ping_is_echoed_and_a_close_is_answered(server):
    with open_websocket(server) as stream:
        for byte in frame(PING, b"p" * 125):
            stream.sendall(bytes([byte]))
        assert read_frame(stream) == (PONG, b"p" * 125)
        stream.sendall(frame(CLOSE, b""))
        assert read_frame(stream) == (CLOSE, struct.pack("!H", 1000))
        assert read_to_end(stream) == b""


@pytest.mark.parametrize(
    "bad, code",
    [
        (frame(TEXT, b"AMQP"), 1003),
        (b"\x82\x04AMQP", 1002),
        (frame(PING, b"p" * 126), 1002),
        (frame(PING, b"", final=False), 1002),
    ],
    ids=["text", "unmasked", "long ping", "fragmented ping"],
)
def test_a_wrong_frame_closes_with_its_code(server, bad, code):
    with open_websocket(server) as stream:
        stream.sendall(bad)
        assert read_frame(stream) == (CLOSE, struct.pack("!H", code))
