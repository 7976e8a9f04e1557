"""Certificates, --require-tls, and HTTP behind TLS."""

import os
import signal
import ssl
import subprocess

import pytest
from running import wait_until
from serving import SASL_HEADER, Server, greets, read_to_end, refused, round_trip


def make_certificate(folder, name, *options):
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    names = ["-addext", "subjectAltName=DNS:localhost", "-out", certificate, "-keyout", key]
    subprocess.run([*command.split(), *names, *(options or ["-nodes"])], check=True)
    return certificate, key


def serves(server, certificate):
    context = ssl.create_default_context(cafile=certificate)
    try:
        server.connect(tls=True, context=context).close()
        return True
    except ssl.SSLCertVerificationError:
        return False


def test_a_strict_verifier_accepts_each_of_its_names_and_no_other(tmp_path):
    with Server(tmp_path, "--hostname", "127.0.0.1", "--hostname", "bus.test") as server:
        for name in ("localhost", "127.0.0.1", "::1", "bus.test", os.uname().nodename):
            with server.connect(tls=True, name=name) as stream:
                assert greets(stream)
        with pytest.raises(ssl.SSLCertVerificationError):
            server.connect(tls=True, name="other.test")


def test_the_authority_outlasts_a_restart_and_is_not_replaced_when_damaged(tmp_path):
    with Server(tmp_path) as server:
        trust = server.trust()
    with Server(tmp_path) as server, server.connect(tls=True, context=trust) as stream:
        assert greets(stream)
    (server.data / "tls" / "ca-key.pem").write_text("damaged")
    assert "ca-key.pem" in refused(server.data)


def test_tls_1_2_is_served(tmp_path):
    with Server(tmp_path) as server:
        context = server.trust()
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        with server.connect(tls=True, context=context) as stream:
            assert stream.version() == "TLSv1.2" and greets(stream)


@pytest.mark.threads
def test_sighup_takes_a_good_certificate_keeps_the_old_for_a_bad_one_and_drops_nobody(tmp_path):
    certificate, key = make_certificate(tmp_path, "live")
    new_certificate, new_key = make_certificate(tmp_path, "new")
    with Server(tmp_path, "--tls-cert", certificate, "--tls-key", key) as server:
        old_trust = ssl.create_default_context(cafile=certificate)
        earlier = server.connect(tls=True, context=old_trust)
        assert not (server.data / "tls").exists()

        key.write_bytes(new_key.read_bytes())
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "not the key of the certificate" in server.log())
        assert serves(server, certificate)

        certificate.write_bytes(new_certificate.read_bytes())
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "tls_reloaded" in server.log())
        assert serves(server, new_certificate) and greets(earlier)
        earlier.close()


def test_a_certificate_that_cannot_be_used_stops_the_start_with_the_cause(tmp_path):
    certificate, key = make_certificate(tmp_path, "one")
    other, locked = make_certificate(tmp_path, "two", "-passout", "pass:secret")
    for files, cause in [
        ((tmp_path / "missing.pem", key), "missing.pem: No such file"),
        ((key, key), "one.key: the file does not hold one in PEM form"),
        ((certificate, certificate), "one.pem: the file does not hold one in PEM form"),
        ((other, key), "one.key: it is not the key of the certificate"),
        ((other, locked), "two.key: it has a password"),
    ]:
        assert cause in refused(tmp_path / "data", "--tls-cert", files[0], "--tls-key", files[1])
    assert not (tmp_path / "data").exists()


def test_require_tls_refuses_each_plain_protocol_in_its_own_terms(tmp_path):
    with Server(tmp_path, "--require-tls") as server:
        assert "UseDevelopmentEmulator" not in server.connection_string
        assert server.health() == 403
        with server.connect() as stream:
            stream.sendall(SASL_HEADER)
            assert read_to_end(stream) == b"AMQP\2\1\0\0"
        with server.connect() as stream:
            stream.sendall(b"GET /$servicebus/websocket HTTP/1.1\r\n\r\n")
            assert read_to_end(stream).endswith(b"\r\n\r\nThis broker requires TLS.\n")
        assert server.health(tls=True) == 200
        round_trip(server.amqp(tls=True))
        server.cli("stats")


def test_a_broken_handshake_closes_its_own_connection_only(tmp_path):
    with Server(tmp_path, shards=1) as server, server.connect(tls=True) as good:
        with server.connect() as bad:
            bad.sendall(b"\x16\3\1\0\x08" + b"nonsense")
            read_to_end(bad)
        wait_until(lambda: "TLS failed" in server.log())
        assert greets(good)


@pytest.mark.parametrize("io", ["auto", "epoll"])
@pytest.mark.threads
def test_a_large_body_goes_both_ways_over_https_and_leaves_no_descriptor(tmp_path, io):
    body = os.urandom(10 << 20)
    with Server(tmp_path, io=io) as server:
        server.cli("queue", "create", "big", "--max-message-size-in-kilobytes", "20000")
        connection = server.http_client(tls=True)
        headers = {"Authorization": server.token()}
        connection.request("POST", "/big/messages", body, headers)
        response = connection.getresponse()
        assert (response.status, response.read()) == (201, b"")
        connection.request("DELETE", "/big/messages/head", headers=headers)
        assert connection.getresponse().read() == body
        connection.close()
        wait_until(lambda: server.socket_count() == 1)
