"""The README's commands, and the links of the whole manual."""

import re
import subprocess

import pytest
from running import PATIENCE_S, TOP, environment
from transcript import run_transcript

PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_example_prints_what_the_readme_shows(broker, tmp_path):
    assert run_transcript(TOP / "README.md", broker, tmp_path) == 7


@pytest.mark.slow
def test_the_run_command_builds_and_starts_a_broker_that_needs_no_flags(tmp_path):
    here = {"cwd": tmp_path, "env": environment(), "text": True}
    command = [TOP / "tools" / "run", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **here) as server:
        try:
            assert server.stdout.readline().startswith("Connection string: Endpoint=sb://")
            stats = [TOP / "build" / "nixie", "stats", "--json"]
            assert subprocess.check_output(stats, timeout=PATIENCE_S, **here).strip() == "[]"
        finally:
            server.terminate()
    assert server.returncode == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
