"""Runs the ```console blocks of a Markdown page, in order, and compares what they print.

A line that begins with "$ " is a command for bash, and goes on after a backslash. The lines below
it are its output, standard error included. Times, ages, sizes, random ids and spacing may differ,
and a line of "..." stands for any lines.
"""

import os
import re
import subprocess
from pathlib import Path

from running import PATIENCE_S, PROGRAM, environment

VARYING = [
    r"\d{4}-\d\d-\d\d[ T][\d:.]+Z",
    r"\b(\d+[dhm] )?\d+[hms]\b",
    r"\b[\d.]+ (B|KiB|MiB)\b",
    r"\b[0-9a-f]{32}\b",
]


def steps_of(page):
    """Gives (command, output) pairs."""
    for block in re.findall(r"^```console\n(.*?)^```", Path(page).read_text(), re.M | re.S):
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            yield re.match(r"((?:.*\\\n)*.*)\n((?s:.*))", step).groups()


def steady(text):
    text = re.sub("|".join(VARYING), "*", text)
    return "".join(" ".join(line.split()) + "\n" for line in text.splitlines() if line.strip())


def matches(expected, printed):
    parts = re.split(r"^\.\.\.\n", steady(expected), flags=re.M)
    return re.fullmatch("(?:.*\n)*".join(map(re.escape, parts)), steady(printed)) is not None


def run_transcript(page, broker, folder):
    """Runs them in `folder`, where `nixie` talks to `broker`. Returns how many there were."""
    path = f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"
    steps = list(steps_of(page))
    for command, expected in steps:
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            cwd=folder,
            env=environment(PATH=path, NIXIE_DATA=str(broker.data)),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE_S,
        )
        printed = re.sub(r"^\w+ [\d,]+( of [\d,]+)?, [\d,]+/s.*\n", "", done.stdout, flags=re.M)
        assert matches(expected, printed), f"$ {command}\n{printed}\nThe page has:\n{expected}"
        assert done.returncode == (1 if "nixie: " in expected else 0), command
    return len(steps)
