"""Programs and data of the last release work with this build. $NIXIE_RELEASE has its source."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from running import PROGRAM, TOP, environment, run_nixie
from test_crashes import Trial

RELEASE = Path(os.environ["NIXIE_RELEASE"])
OLD_PROGRAM = RELEASE / "build/nixie"
LIBRARY_FOLDER = Path(PROGRAM).parent / "tools/packaging"

# The library allocates the first two, and the others lie within a request's union.
MAY_GROW = r"sizeof\(struct nixie_(batch|note|numbered|peek|sessions)\)"

# Tests of the release that say nothing of what a program may rely on.
LEFT_OUT = [
    "test_the_descriptions_of_settings_give",  # These two compare the broker with their own tree.
    "test_the_manual_lists_every_metric",
    "test_a_redrive_that_is_killed_midway",  # It races with the answer to the job's start.
]


def output_of(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-8000:]
    return done.stdout


@pytest.mark.parametrize("power_cut_share", [0, 1], ids=["kills", "power_cuts"])
def test_a_folder_that_the_release_died_on_opens_whole(tmp_path, power_cut_share):
    trial = Trial(tmp_path, power_cut_share)
    try:
        for program in [OLD_PROGRAM] * 3 + [PROGRAM]:
            trial.broker.program = program
            if program == PROGRAM:
                assert (trial.broker.data / "db/FORMAT").read_text() == "nixie 1\n"
                trial.die_starting()
            trial.start()
            trial.ledger.audit(trial.broker)
            trial.die_working()
        run_nixie("check", "--data", trial.broker.data)
        trial.start()
        trial.ledger.audit(trial.broker)
    finally:
        if trial.broker.process:
            trial.broker.stop(signal.SIGKILL)


def test_its_embedding_example_runs_on_this_library(tmp_path):
    example, source = tmp_path / "embed", RELEASE / "docs/examples/embed.c"
    linking = [f"-L{LIBRARY_FOLDER}", f"-Wl,-rpath,{LIBRARY_FOLDER}", "-lnixie"]
    output_of("gcc", source, f"-I{RELEASE}/core/include", *linking, "-o", example)
    lines = output_of(example, tmp_path / "data").splitlines()
    assert lines[-2:] == ["order-1: attempt 3", "order-1: dead, MaxDeliveryCountExceeded"]


def expressions_of(header):
    """The value of each constant, the size of each structure, and the place of each member."""
    header = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    for body in re.findall(r"^enum \w* ?\{(.*?)\};", header, re.M | re.S):
        yield from re.findall(r"(?:^|,)\s*(NIXIE_\w+)(?<!_COUNT)\b", body)
    for name, body in re.findall(r"^struct (\w+) \{(.*?)^\};", header, re.M | re.S):
        yield f"sizeof(struct {name})"
        body = re.sub(r"\(\*(\w+)\)\([^)]*\)", r"\1", re.sub(r"\[[^]]*\]", "", body))
        for member in set(re.findall(r"(\w+)[,;]", body)) - {"reserved"}:
            yield f"offsetof(struct {name}, {member})"


def test_its_header_has_the_same_layout_and_its_functions_are_there(tmp_path):
    header = (RELEASE / "core/include/nixie.h").read_text()
    expressions = list(expressions_of(header))
    assert len(expressions) > 300
    prints = "".join(f'printf("%s %lld\\n", "{e}", (long long){e});\n' for e in expressions)
    source = tmp_path / "layout.c"
    source.write_text(f"#include <nixie.h>\n#include <stdio.h>\nint main(void) {{\n{prints}}}\n")
    layouts = []
    for tree in [RELEASE, TOP]:
        output_of("gcc", source, f"-I{tree}/core/include", "-o", tmp_path / "layout")
        layouts.append(set(output_of(tmp_path / "layout").splitlines()))

    moved = sorted(line for line in layouts[0] - layouts[1] if not re.match(MAY_GROW, line))
    assert moved == []
    exported = output_of("nm", "--dynamic", "--defined-only", LIBRARY_FOLDER / "libnixie.so")
    functions = set(re.findall(r"^(?!static)\w.*?\b(nixie_\w+)\(", header, re.M))
    assert functions and functions <= set(re.findall(r"nixie_\w+", exported))


def test_its_own_tests_of_its_command_line_and_of_the_wire_pass_on_this_broker(tmp_path):
    mixed = tmp_path / "nixie"
    mixed.write_text(
        f'#!/bin/sh\ncase "$1" in serve|check) exec {PROGRAM} "$@";; esac\n'
        f'exec {OLD_PROGRAM} "$@"\n'
    )
    mixed.chmod(0o755)
    # Its tests refuse members that they do not know, which no program need do.
    description = RELEASE / "net/http/api/openapi.json"
    closed = [("additionalProperties", False)]
    opened = json.loads(
        description.read_text(),
        object_pairs_hook=lambda pairs: {k: v for k, v in pairs if (k, v) not in closed},
    )
    description.write_text(json.dumps(opened))
    # Its AMQP peer waits for a settlement in a transaction to be settled before the commit, which
    # was wrong: after a rollback, the message could not be settled again.
    shutil.copy(TOP / "tests/wire/proton_peer.py", RELEASE / "tests/wire")
    chosen = ["-m", "not slow", "-k", " and ".join(f"not {name}" for name in LEFT_OUT)]
    words = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-n", 2, "--timeout", 300, *chosen]
    folders = ["tests/cli", "tests/http", "tests/wire"]
    output_of(*words, *folders, cwd=RELEASE, env=environment(NIXIE_BIN=str(mixed)))
