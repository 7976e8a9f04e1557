"""Checks that includes point down the layers only. Takes paths from the top of the tree."""

import re
import sys
from pathlib import Path
from typing import Iterator, Optional

LAYERS = [
    "tools/",
    "net/",
    "core/runtime/",
    "core/broker/",
    "core/broker/requests/",
    "core/broker/lifecycle/",
    "core/broker/jobs/",
    "core/broker/state/",
    "core/catalog/",
    "core/filter/",
    "core/message/",
    "core/base/",
    "core/include/",
    "storage/",
]
FRONT_ENDS = ["tools/", "net/"]
# Front ends reach these through nixie.h alone, which proves that the public interface is enough.
PRIVATE = ("core/runtime/", "core/broker/", "core/catalog/", "core/filter/", "storage/")
INCLUDE = re.compile(r'\s*#\s*include\s*(?:"([^"]+)"|<([^>]+)>)')


def layer_of(path: str) -> Optional[str]:
    holding = [layer for layer in LAYERS if path.startswith(layer)]
    return max(holding, key=len) if holding else None


def objection(layer: str, header: str, quoted: bool) -> Optional[str]:
    target = layer_of(header)
    if ".." in header.split("/") or (quoted and target is None):
        return "must be written from the top of the tree, and be in a layer"
    if target is None or not quoted and not Path(header).exists():
        return None
    if LAYERS.index(target) < LAYERS.index(layer):
        return f"is above {layer}"
    if layer in FRONT_ENDS and target.startswith(PRIVATE):
        return f"is private to the library: {layer} must use nixie.h"
    return None


def faults(path: str) -> Iterator[str]:
    layer = layer_of(path)
    if layer is None:
        return
    for number, line in enumerate(Path(path).read_text().splitlines(), 1):
        if found := INCLUDE.match(line):
            header = found[1] or found[2]
            if reason := objection(layer, header, found[1] is not None):
                yield f"{path}:{number}: {header} {reason}"


if __name__ == "__main__":
    sys.exit("\n".join(fault for path in sys.argv[1:] for fault in faults(path)) or 0)
