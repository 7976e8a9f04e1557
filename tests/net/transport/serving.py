"""A broker with small clients for each of its transports."""

import http.client
import os
import socket
import ssl
from pathlib import Path

import proton
import proton.utils
from running import PATIENCE_S, ROOT, Broker, run_nixie

SASL_HEADER = b"AMQP\3\1\0\0"


def read_exactly(stream, size):
    data = b""
    while len(data) < size:
        piece = stream.recv(size - len(data))
        assert piece, f"the stream ended after {data!r}"
        data += piece
    return data


def read_to_end(stream):
    data = b""
    try:
        while piece := stream.recv(65536):
            data += piece
    except ConnectionResetError:
        pass
    return data


def refused(data, *flags, status=1, **variables):
    """Runs a start that must fail, and returns what it said."""
    words = ["serve", "--data", data, "--listen", "127.0.0.1:0", *flags]
    done = run_nixie(*words, status=status, env=variables)
    assert done.stdout == "" and (status == 2 or done.stderr.count("\n") == 1), done.stderr
    return done.stderr


class Server(Broker):
    """Runs for the length of a `with` block, and has the queue `q`. Its folder outlasts it."""

    def __init__(self, folder, *flags, io="auto", shards=2, port=0, prefix=(), **variables):
        super().__init__(folder, {"Queues": [{"Name": "q"}]}, flags, io, shards, variables)
        self.port, self.prefix = port, prefix

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *_):
        status = self.stop() if self.process else 0
        assert kind or status == 0, self.log()

    def socket_count(self):
        return sum(each.is_socket() for each in Path(f"/proc/{self.process.pid}/fd").iterdir())

    def trust(self):
        context = ssl.create_default_context(cafile=self.ca_file)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def connect(self, tls=False, name="localhost", context=None):
        stream = socket.create_connection((self.host, self.port), PATIENCE_S)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            return (context or self.trust()).wrap_socket(stream, server_hostname=name)
        return stream

    def http_client(self, tls=False):
        if tls:
            return http.client.HTTPSConnection(
                self.host, self.port, timeout=PATIENCE_S, context=self.trust()
            )
        return http.client.HTTPConnection(self.host, self.port, timeout=PATIENCE_S)

    def health(self, tls=False):
        connection = self.http_client(tls)
        try:
            connection.request("GET", "/health")
            return connection.getresponse().status
        finally:
            connection.close()

    def amqp(self, tls=False, port=None, key=None):
        domain = None
        if tls:
            domain = proton.SSLDomain(proton.SSLDomain.MODE_CLIENT)
            domain.set_trusted_ca_db(str(self.ca_file))
            domain.set_peer_authentication(proton.SSLDomain.VERIFY_PEER)
        return proton.utils.BlockingConnection(
            f"{'amqps' if tls else 'amqp'}://127.0.0.1:{port or self.port}",
            timeout=PATIENCE_S,
            ssl_domain=domain,
            user=ROOT,
            password=key or self.key,
            allowed_mechs="PLAIN",
            allow_insecure_mechs=True,
        )


def round_trip(connection, sizes=(1, 200_000)):
    """Sends a random body of each size through `q`, and closes the connection."""
    sender = connection.create_sender("q")
    receiver = connection.create_receiver("q")
    for size in sizes:
        body = os.urandom(size)
        sender.send(proton.Message(body=body, inferred=True))
        assert bytes(receiver.receive().body) == body
        receiver.accept()
    connection.close()


def greets(stream):
    """Whether the broker answers an AMQP header, rather than hang up."""
    try:
        stream.sendall(SASL_HEADER)
        return stream.recv(4) == b"AMQP"
    except ConnectionError:
        return False
