"""As much of a container as a test can have with no engine: network and mount namespaces of its
own, in which the Dockerfile's commands run with their fixed ports and paths."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from running import PATIENCE_S, PROGRAM, TOP, environment

UNSHARE = ["unshare", "--map-root-user", "--net", "--mount"]
READY = "Emulator Service is Successfully Up!\n"

# A new root that has all of the old one, and a folder of the test's as /ServiceBus_Emulator.
ENTER = """
ip link set lo up
mount -t tmpfs root "$1/root"
for path in /*; do
    if [ -L "$path" ]; then
        cp -P "$path" "$1/root/"
    elif [ -d "$path" ] && [ "$path" != /ServiceBus_Emulator ]; then
        mkdir "$1/root$path" && mount --rbind "$path" "$1/root$path"
    fi
done
ln -s "$1/mounted" "$1/root/ServiceBus_Emulator"
root=$1/root; shift
exec unshare --root "$root" "$@"
"""


def stages():
    """{name: {instruction: its last argument}}. The last stage has no name."""
    text = (TOP / "tools/packaging/Dockerfile").read_text().replace("\\\n", " ")
    found = {}
    for word, rest in re.findall(r"^([A-Z]+) +(.*)", text, re.M):
        if word == "FROM":
            stage = found[rest.partition(" AS ")[2]] = {}
        stage[word] = rest
    return found


class Container:
    def __init__(self, folder):
        if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
            pytest.skip("this machine allows no user namespaces")
        self.folder, self.process = folder, None
        self.stage = stages()["emulator"]
        self.config = folder / "mounted/ConfigFiles/Config.json"
        for path in self.config.parent, folder / "root", folder / "tmp":
            path.mkdir(parents=True)

    def start(self, *arguments, **variables):
        """Returns whether it printed the ready line."""
        name, value = self.stage["ENV"].split("=", 1)
        path = f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}:/usr/sbin"
        own = {"PATH": path, "TMPDIR": str(self.folder / "tmp"), name: value.strip('"')}
        self.env = environment(**{"CONFIG_PATH": "", "EMULATOR_HTTP_PORT": ""} | own | variables)
        command = [*json.loads(self.stage["ENTRYPOINT"]), "--shards", "1", *arguments]
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                [*UNSHARE, "sh", "-euc", ENTER, "sh", self.folder, *command],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=self.env,
            )
        return READY in iter(self.process.stdout.readline, "")

    def stop(self):
        """Returns the exit status."""
        process, self.process = self.process, None
        with process:
            process.send_signal(signal.SIGTERM)
            return process.wait(PATIENCE_S)

    def log(self):
        return (self.folder / "log").read_text()

    def run(self, command, status=0):
        """Runs a shell command in its network, and returns the output."""
        enter = ["nsenter", "--user", "--net", "--preserve-credentials"]
        done = subprocess.run(
            [*enter, f"--target={self.process.pid}", "sh", "-ec", command],
            env=self.env,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
        assert done.returncode == status, done.stderr
        return done.stdout

    @property
    def health_check(self):
        return self.stage["HEALTHCHECK"].partition(" CMD ")[2]
