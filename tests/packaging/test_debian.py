"""What only the Debian package has. No service is started, and nothing leaves a temporary root."""

import os
import re

import pytest
from installation import run
from running import wait_until

pytestmark = pytest.mark.slow

UNIT = "lib/systemd/system/nixie.service"


def unit_values(package, name):
    return re.findall(rf"^{name}=(.*)", (package.root / UNIT).read_text(), re.M)


def system_calls(names):
    """Spells out systemd's groups."""
    calls = set()
    for name in names:
        if name.startswith("@"):
            members = run("systemd-analyze", "syscall-filter", name)
            calls |= system_calls(re.findall(r"^ +([@\w-]+)$", members, re.M))
        else:
            calls.add(name)
    return calls


def test_it_depends_on_the_package_of_every_library_that_it_loads(built, package):
    depends = run("dpkg-deb", "--field", built / "nixie.deb", "Depends")
    headers = run("objdump", "-p", package.prefix / "bin/nixie", package.library)
    assert "RUNPATH" not in headers and "RPATH" not in headers
    libraries = set(re.findall(r"NEEDED +(\S+)", headers))
    assert "liburing.so.2" in libraries
    for library in libraries:
        owners = re.findall(r"^[^: ]+(?=:)", run("dpkg-query", "--search", f"*/{library}"), re.M)
        assert set(owners) & set(re.split(r"[ ,]+", depends)), library


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give folders to a new user")
def test_dpkg_makes_the_user_and_keeps_settings_on_upgrade_and_messages_on_purge(built, root):
    (root / "var/lib/dpkg").mkdir(parents=True)
    dpkg = ["dpkg", f"--root={root}", f"--log={root}/log", "--force-script-chrootless,depends"]
    run(*dpkg, "--install", built / "nixie.deb")
    (user,) = re.findall(r"^nixie:x:(\d+):.*nologin$", (root / "etc/passwd").read_text(), re.M)
    for folder in root / "var/lib/nixie", root / "var/backups/nixie":
        assert (folder.stat().st_uid, folder.stat().st_mode & 0o777) == (int(user), 0o700)
    assert not (root / "etc/systemd").exists(), "the service was enabled"

    settings, messages = root / "etc/default/nixie", root / "var/lib/nixie/db"
    assert settings.stat().st_mode & 0o777 == 0o600
    settings.write_text("NIXIE_OPTIONS=--require-tls\n")
    messages.mkdir()
    run(*dpkg, "--install", built / "nixie.deb")
    assert settings.read_text() == "NIXIE_OPTIONS=--require-tls\n"
    run(*dpkg, "--purge", "nixie")
    assert messages.exists() and not settings.exists() and not (root / "usr/bin/nixie").exists()


def test_systemd_finds_the_unit_sound_and_well_confined(package):
    unit = package.home / "nixie.service"
    unit.write_text((package.root / UNIT).read_text().replace("=/usr/", f"={package.prefix}/"))
    assert run("sh", "-c", 'systemd-analyze verify --man=no "$0" 2>&1', unit) == ""
    run("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)


@pytest.mark.parametrize("io", ["auto", "epoll"])
def test_the_unit_allows_every_system_call_that_its_command_makes(package, io):
    allowed = set()
    for line in unit_values(package, "SystemCallFilter"):
        calls = system_calls(line.lstrip("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    assert {"io_uring_setup", "io_uring_enter", "io_uring_register"} <= allowed

    (command,) = unit_values(package, "ExecStart")
    package.env["NIXIE_OPTIONS"] = f"--listen 127.0.0.1:0 --require-tls --io {io}"
    with package.serving(f"strace -D -f -o trace {package.root}{command}") as pid:
        package.shell("nixie queue create q; nixie send q x; nixie receive q; nixie backup copy")
        package.shell("nixie bench dead-letter --messages 100")
    trace = package.home / "trace"
    wait_until(lambda: re.search(rf"^{pid} +\+\+\+ exited", trace.read_text(), re.M))
    made = set(re.findall(r"^\d+ +(\w+)\(", trace.read_text(), re.M))
    assert "fdatasync" in made and made - allowed == set()
    families = set(re.findall(r" socket(?:pair)?\((\w+)", trace.read_text()))
    assert families <= set(unit_values(package, "RestrictAddressFamilies")[0].split())
    assert "PROT_WRITE|PROT_EXEC" not in trace.read_text(), "MemoryDenyWriteExecute forbids it"
