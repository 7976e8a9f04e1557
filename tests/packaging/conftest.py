"""Builds the last commit once, in a clone, and installs it in both ways under temporary roots."""

import fcntl
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from installation import Installation, run
from running import TOP


def build(folder):
    """Leaves nixie.deb and source/. The second install changes the prefix, and compiles nothing."""
    clone = folder / "clone"
    run("git", "clone", "--quiet", TOP.as_uri(), clone)
    package = run(clone / "tools/packaging/deb").strip()
    run("meson", "configure", clone / "build/deb", "--prefix=/usr/local")
    run("meson", "install", "-C", clone / "build/deb", "--destdir", folder / "source")
    shutil.move(package, folder / "nixie.deb")
    shutil.rmtree(clone)  # What is installed must work without it.


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """One folder for all of xdist's workers, of which the first to come builds."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "packaging"
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "nixie.deb").exists():
            assert not (folder / "clone").exists(), "the build failed in another worker"
            build(folder)
    return folder


@pytest.fixture
def root():
    """A folder that every user can enter, which pytest's own are not."""
    with tempfile.TemporaryDirectory(prefix="nixie-root-") as name:
        os.chmod(name, 0o755)
        yield Path(name)


@pytest.fixture
def package(built, root):
    run("dpkg-deb", "--extract", built / "nixie.deb", root)
    return Installation(root, "usr")


@pytest.fixture
def source(built, root):
    shutil.copytree(built / "source", root, symlinks=True, dirs_exist_ok=True)
    return Installation(root, "usr/local")


@pytest.fixture(params=["package", "source"])
def installed(request, built):
    return request.getfixturevalue(request.param)
