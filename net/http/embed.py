#!/usr/bin/env python3
"""embed.py NAME INPUT OUTPUT: writes C that holds a file's bytes as NAME and NAME_size."""

import sys
from pathlib import Path


def main(name: str, source: str, target: str) -> None:
    data = Path(source).read_bytes()
    Path(target).write_text(
        "#include <stddef.h>\n#include <stdint.h>\n"
        f"const uint8_t {name}[] = {{{','.join(map(str, data))}}};\n"
        f"const size_t {name}_size = {len(data)};\n"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
