"""Follows the manual's recipe for Celery, in the folder that it is given.

Celery goes to Azure unless its host ends in .net, and such a name may be anyone's. So this runs
only in a network and mount namespace of its own, where there is nothing but loopback.
"""

import fcntl
import os
import socket
import struct
import subprocess
import sys
from pathlib import Path

import certifi
from running import ROOT, Broker, wait_until

HOST = "nixie.example.net"
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def replace_here(path, content, folder):
    """Changes a file for this mount namespace alone."""
    copy = folder / Path(path).name
    copy.write_text(content)
    subprocess.run(["mount", "--bind", copy, path], check=True)


def isolate(folder):
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "there is a network"
    assert os.getpid() == 1, "it was not started by tests/sdk/test_celery.py"
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    replace_here("/etc/hosts", f"127.0.0.1 localhost {HOST} {socket.gethostname()}\n", folder)
    assert socket.gethostbyname(HOST) == "127.0.0.1"


class AzurePorts(Broker):
    def start(self):
        words = ["serve", "--data", self.data, "--azure-ports", "--hostname", HOST]
        self.process = subprocess.Popen([os.environ["NIXIE_BIN"], *words], stdout=subprocess.PIPE)
        line = self.process.stdout.readline().decode().strip()
        self.key = line.partition("SharedAccessKey=")[2]
        expected = f"Endpoint=sb://{HOST};SharedAccessKeyName={ROOT};SharedAccessKey={self.key}"
        assert line == f"Connection string: {expected}" and ";" not in self.key, line


def run_task(broker, folder):
    bundle = certifi.where()
    replace_here(bundle, Path(bundle).read_text() + broker.ca_file.read_text(), folder)
    variables = {
        "PATH": os.environ["PATH"],
        "BROKER_URL": f"azureservicebus://{ROOT}:{broker.key}@{HOST}",
    }
    celery = [sys.executable, "-B", "-m", "celery", "--app", "tasks"]
    options = {"cwd": Path(__file__).parent, "env": variables}
    result = folder / "result"
    call = ["call", "tasks.add", "--args", f'[2, 3, "{result}"]']
    subprocess.run([*celery, *call], check=True, timeout=60, **options)
    with subprocess.Popen([*celery, "worker", "--pool", "solo"], **options) as worker:
        try:
            wait_until(lambda: result.exists() and result.read_text() == "5")
        finally:
            worker.kill()


def main():
    folder = Path(sys.argv[1])
    isolate(folder)
    broker = AzurePorts(folder)
    try:
        broker.start()
        run_task(broker, folder)
    finally:
        status = broker.close()
    assert status == 0


if __name__ == "__main__":
    main()
