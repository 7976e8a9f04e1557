"""An installed nixie under a temporary root, used by someone who is not root."""

import os
import pwd
import re
import subprocess
from contextlib import contextmanager

from running import PATIENCE_S, environment

NOBODY = pwd.getpwnam("nobody")
UNPRIVILEGED = (
    {"user": NOBODY.pw_uid, "group": NOBODY.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}
)


def run(*words, **options):
    """The output of a command that must succeed."""
    options = {"env": environment(), "umask": 0o022} | options
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
    return done.stdout


class Installation:
    def __init__(self, root, prefix):
        self.root, self.prefix, self.home = root, root / prefix, root / "home"
        (self.library,) = self.prefix.glob("lib*/**/libnixie.so.0")
        self.home.mkdir()
        if UNPRIVILEGED:
            os.chown(self.home, NOBODY.pw_uid, NOBODY.pw_gid)
        self.env = {
            "PATH": f"{self.prefix}/bin:/usr/bin:/bin",
            "NIXIE_DATA": str(self.home / "data"),
            "LD_LIBRARY_PATH": str(self.library.parent),
            "PKG_CONFIG_LIBDIR": str(self.library.parent / "pkgconfig"),
            "PKG_CONFIG_SYSROOT_DIR": str(root),
        }
        self.as_user = {"env": self.env, "cwd": self.home, **UNPRIVILEGED}

    def shell(self, line):
        return run("bash", "-ec", line, timeout=PATIENCE_S, **self.as_user)

    @contextmanager
    def serving(self, line):
        """Gives the process id of the broker that the line starts. It must stop cleanly."""
        words = ["bash", "-c", f"exec {line}"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, **self.as_user) as process:
            try:
                assert re.match("Connection string: ", process.stdout.readline())
                yield process.pid
                process.terminate()
                assert process.wait(PATIENCE_S) == 0
            finally:
                process.kill()
