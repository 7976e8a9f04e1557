"""Checks that includes and calls point down the layers only, and that no two structs share a tag.

Takes paths from the top of the tree.
"""

import re
import sys
from pathlib import Path
from typing import Iterator, Optional

LAYERS = [
    "tools/",
    "net/",
    "core/node/",
    "core/cluster/",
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


DEFINITION = re.compile(r"^(?!static)\w[^;{}()=]*?(\w+)\([^;{}]*\)\n\{", re.MULTILINE)
STRUCT = re.compile(r"^(?:static )?(?:const )?struct (\w+) \{", re.MULTILINE)
NOT_CODE = re.compile(r'/\*.*?\*/|\'(?:\\.|[^\'\\])\'|"(?:\\.|[^"\\])*"', re.DOTALL)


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


def line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def upward_calls(codes: dict[str, str]) -> Iterator[str]:
    """Includes alone would pass a function that is declared low and defined high."""
    floors = {path: LAYERS.index(str(layer_of(path))) for path in codes}
    homes = {name: path for path, code in codes.items() for name in DEFINITION.findall(code)}
    for path, code in codes.items():
        own = set(re.findall(r"^static [^;{}()=]*?(\w+)\(", code, re.MULTILINE))
        for found in re.finditer(r"(?<![\w.>])(\w+)\(", code if path.endswith(".c") else ""):
            home = homes.get(found[1], path)
            if floors[home] < floors[path] and found[1] not in own:
                yield f"{path}:{line_of(found)}: {found[1]} is defined above it, in {home}"


def shared_tags(codes: dict[str, str]) -> Iterator[str]:
    homes: dict[str, str] = {}
    for path, code in codes.items():
        for found in STRUCT.finditer(code):
            if (home := homes.setdefault(found[1], path)) != path:
                yield f"{path}:{line_of(found)}: struct {found[1]} means something else in {home}"


def code_of(path: str) -> str:
    return NOT_CODE.sub(lambda found: "\n" * found[0].count("\n"), Path(path).read_text())


if __name__ == "__main__":
    codes = {path: code_of(path) for path in sys.argv[1:] if layer_of(path)}
    every = [fault for path in codes for fault in faults(path)]
    sys.exit("\n".join([*every, *upward_calls(codes), *shared_tags(codes)]) or 0)
