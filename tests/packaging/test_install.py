"""What `meson install` and the Debian package both give."""

import gzip
import json
import os
import re
import shutil

import pytest
from installation import run
from running import TOP

pytestmark = pytest.mark.slow


def test_a_poison_message_is_dead_lettered_and_redriven_without_root(installed):
    shell = installed.shell

    def counts():
        return shell("nixie stats orders").splitlines()[1].split()[1:3]

    with installed.serving("nixie serve --listen 127.0.0.1:0") as pid:
        assert os.readlink(f"/proc/{pid}/exe") == str(installed.prefix / "bin/nixie")
        assert os.stat(f"/proc/{pid}").st_uid != 0
        shell("nixie queue create orders --max-delivery-count 3; nixie send orders poison")
        received = shell("nixie receive orders --settle abandon --count 3 --format body")
        assert received.split() == ["poison"] * 3
        assert re.search(r"3 +MaxDeliveryCountExceeded +poison", shell("nixie dlq list orders"))
        assert counts() == ["0", "1"]
        shell("nixie dlq redrive orders --yes")
        assert counts() == ["1", "0"]
        assert shell("nixie receive orders --format body").strip() == "poison"
    assert json.loads(shell("nixie check --json"))["messages"] == 0


def test_the_example_builds_through_pkg_config_and_runs(installed):
    shutil.copy(TOP / "docs/examples/embed.c", installed.home)
    installed.shell(
        "gcc -Wall -Wextra -Werror embed.c $(pkg-config --cflags --libs nixie) -o embed"
    )
    assert f"libnixie.so.0 => {installed.library} " in installed.shell("ldd embed")
    assert installed.shell("./embed ./embed-data").splitlines() == [
        "order-1: attempt 1",
        "order-1: attempt 2",
        "order-1: attempt 3",
        "order-1: dead, MaxDeliveryCountExceeded",
    ]


@pytest.mark.parametrize("compiler", ["gcc -std=c11", "g++ -std=c++11", "g++ -std=c++20"])
def test_the_header_is_strict_c_and_cxx_and_all_versions_agree(source, compiler):
    (source.home / "version.c").write_text(
        "#include <nixie.h>\n#include <stdio.h>\nint main(void) { puts(nixie_version()); }\n"
    )
    flags = "-Wall -Wextra -pedantic -Werror $(pkg-config --cflags --libs nixie)"
    version = source.shell(f"{compiler} version.c {flags} -o version; ./version")
    assert source.shell("pkg-config --modversion nixie") == version
    assert source.shell("nixie --version") == f"nixie {version}"
    assert source.library.resolve().name == f"libnixie.so.{version.strip()}"


def test_the_library_exports_what_the_header_declares_and_nothing_else(installed):
    listing = installed.home / "declarations"
    run("gcc", "-fsyntax-only", "-aux-info", listing, installed.prefix / "include/nixie.h")
    declared = set(re.findall(r"/nixie\.h:.*?\*/ extern .*?(\w+) \(", listing.read_text()))
    assert "nixie_open" in declared and all(name.startswith("nixie_") for name in declared)
    symbols = run("nm", "--dynamic", "--defined-only", "--format=just-symbols", installed.library)
    assert set(symbols.split()) == {f"{name}@@NIXIE_0" for name in declared} | {"NIXIE_0"}


def test_the_manual_page_and_the_completion_are_those_of_the_program(installed):
    (page,) = installed.prefix.glob("share/man/man1/nixie.1*")
    with (gzip.open if page.suffix == ".gz" else open)(page, "rt") as text:
        assert text.read() == installed.shell("nixie generate man")
    completion = installed.prefix / "share/bash-completion/completions/nixie.bash"
    assert completion.read_text() == installed.shell("nixie generate bash")
