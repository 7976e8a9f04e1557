"""A disk that fails on demand: the test's half of shim.c."""

import ctypes
import mmap
import os
import struct
from collections import defaultdict, namedtuple
from pathlib import Path

from running import PROGRAM

SHIM = Path(PROGRAM).parent / "tests" / "faults" / "disk_shim.so"
SECTOR = 512
WRITE, SYNC, CREATE, UNLINK, RENAME = range(5)
HEAD = struct.Struct("5Q")
Entry = namedtuple("Entry", "position kind inode place before data")


class Controls(ctypes.Structure):
    _fields_ = [
        (name, ctypes.c_int64)
        for name in ["calls_to_live", "clock_ahead_s", "wall_ahead_s"]
        + ["sync_errno", "write_errno", "capacity_bytes", "calls_until_full"]
    ]


def used_bytes(folder):
    total = 0
    for entry in os.scandir(folder):
        try:
            total += entry.stat().st_blocks * 512
        except FileNotFoundError:
            pass
    return total


class Disk:
    """Puts a broker's data folder on such a disk, from its next start."""

    def __init__(self, broker):
        assert SHIM.exists(), f"build {SHIM} first"
        self.folder = broker.folder / "shim"
        self.folder.mkdir()
        self.log = self.folder / "log"
        self.log.touch()
        (self.folder / "controls").write_bytes(bytes(Controls()))
        with (self.folder / "controls").open("r+b") as file:
            self.controls = Controls.from_buffer(mmap.mmap(file.fileno(), 0))
        broker.env |= {
            "LD_PRELOAD": str(SHIM),
            "SHIM_FOLDER": str(self.folder),
            "SHIM_DATA": str(broker.data),
        }

    def unsynced(self):
        """The changes that no sync covers. Call it after every death: it mends the log's end."""
        log, at = memoryview(self.log.read_bytes()), 0
        changes, covered = [], defaultdict(int)
        while at + HEAD.size <= len(log):
            kind, inode, place, before, size = HEAD.unpack_from(log, at)
            end = at + HEAD.size + size
            if end > len(log):
                break
            if kind == SYNC:
                covered[inode] = max(covered[inode], place)
            else:
                changes.append(Entry(at, kind, inode, place, before, log[end - size : end]))
            at = end
        os.truncate(self.log, at)
        return [
            c for c in changes if c.position >= covered[c.inode if c.kind == WRITE else c.place]
        ]

    def cut_power(self, chance):
        """Takes back some or all of what the dead broker had not synced. Says if there was any."""
        changes = self.unsynced()
        survival = chance.choice([0, 0, 0.5, 0.9])
        for inode in sorted({c.inode for c in changes if c.kind == WRITE}):
            writes = [c for c in changes if c.kind == WRITE and c.inode == inode]
            self.tear(self.folder / str(inode), writes, survival, chance)
        namings = [c for c in changes if c.kind != WRITE]
        for change in reversed(namings[chance.randint(0, len(namings)) if survival else 0 :]):
            self.undo_naming(change)
        os.truncate(self.log, 0)
        for kept in self.folder.glob("[0-9]*"):
            kept.unlink()
        return bool(changes)

    @staticmethod
    def tear(path, writes, survival, chance):
        """Each sector goes back to any version since the last sync. Growth is cut anywhere."""
        size = path.stat().st_size
        synced_size = min(writes[0].before, size)
        settled = set()
        with path.open("r+b", buffering=0) as file:
            for write in reversed(writes):
                begin, end = write.place, write.place + len(write.data)
                if not survival:
                    os.pwrite(file.fileno(), write.data, begin)
                    continue
                for sector in range(begin - begin % SECTOR, min(end, synced_size), SECTOR):
                    if sector in settled or chance.random() < survival:
                        settled.add(sector)
                    else:
                        at = max(sector, begin)
                        old = write.data[at - begin : sector + SECTOR - begin]
                        os.pwrite(file.fileno(), old[: synced_size - at], at)
            file.truncate(chance.randint(synced_size, size) if survival else synced_size)

    def undo_naming(self, change):
        """The broker may have died between logging a change and making it."""
        path, new_path = bytes(change.data).decode().split("\n")
        if "/checkpoint" in path:
            pass  # A backup's, whose folder is gone, and which the next start would remove.
        elif change.kind == CREATE:
            Path(path).unlink(missing_ok=True)
        elif change.inode == 0 or os.path.exists(path):
            pass
        elif change.kind == UNLINK:
            os.link(self.folder / str(change.inode), path)
        else:
            os.rename(new_path, path)
            if change.before:
                os.link(self.folder / str(change.before), new_path)
