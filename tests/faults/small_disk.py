"""A real file system of a few MiB, for tests and benchmarks that fill one."""

import errno
import os
import subprocess
from pathlib import Path

MOUNT = 'mount -t tmpfs -o "size=$1" nixie "$2" && echo mounted && exec cat'


class SmallDisk:
    """A tmpfs in the mount namespace of a child, through whose root others reach it."""

    def __init__(self, folder: Path, size_bytes: int) -> None:
        point = folder / "small-disk"
        point.mkdir()
        words = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", MOUNT, "sh"]
        self.holder = subprocess.Popen(
            [*words, str(size_bytes), str(point)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self.holder.stdout and self.holder.stdout.readline(), "no tmpfs can be mounted"
        self.path = Path(f"/proc/{self.holder.pid}/root{point}")
        self.filler = self.path / "another program's file"

    def free_bytes(self) -> int:
        status = os.statvfs(self.path)
        return status.f_bavail * status.f_frsize

    def fill(self, leave_bytes: int = 0) -> None:
        """Takes all the room that is free, but for so much."""
        with self.filler.open("ab", buffering=0) as file:
            try:
                while (wanted := self.free_bytes() - leave_bytes) > 0:
                    file.write(bytes(min(wanted, 1 << 20)))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise

    def close(self) -> None:
        self.holder.communicate()
