"""The manual page and the completion script, as man and bash read them."""

import re
import subprocess

import pytest
from running import run_nixie


def every_command(*words):
    """Yields each command's title and options, as --help gives them."""
    text = run_nixie(*words, "--help").stdout
    yield " ".join(["nixie", *words]), re.findall(r"^  (?:-\w, )?(--[\w.-]+)", text, re.M)
    for name in re.findall(
        r"^  (\S+)", "".join(re.findall(r"Commands:(.*?\n)\n", text, re.S)), re.M
    ):
        yield from every_command(*words, name)


@pytest.fixture(scope="module")
def commands():
    found = dict(every_command())
    assert "--yes" in found["nixie dlq redrive"]
    return found


@pytest.fixture(scope="module")
def complete():
    """Gives what bash offers for the last word. FILES stands for its own completion of paths."""
    script = run_nixie("generate", "bash").stdout
    script += """
        set -u
        compopt() { echo FILES; }
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        _nixie
        echo "${COMPREPLY[*]}"
    """

    def offers(*words):
        done = subprocess.run(["bash", "-c", script, "-", *words], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return offers


def test_the_manual_page_has_every_command_and_option_and_no_warning(commands):
    page = subprocess.run(
        ["groff", "-man", "-ww", "-Tutf8", "-P-cbou"],
        input=run_nixie("generate", "man").stdout,
        capture_output=True,
        text=True,
    )
    assert (page.returncode, page.stderr) == (0, "")
    parts = re.split(r"^   (nixie(?: [a-z-]+)+).*", page.stdout, flags=re.M)
    sections = {"nixie": parts[0], **dict(zip(parts[1::2], parts[2::2]))}
    assert list(sections) == list(commands)
    for title, options in commands.items():
        assert set(options) <= set(re.findall(r"--[\w.-]*\w", sections[title])), title


def test_completion_offers_exactly_the_options_of_each_command(commands, complete):
    for title, options in (commands | {"nixie": ["--version"]}).items():
        assert complete(*title.split(), "--") == [*options, "--help"]


@pytest.mark.parametrize(
    "words, offers",
    [
        (["dl"], ["dlq"]),
        (["dlq", "red"], ["redrive"]),
        (["send", "queue", "--lin"], ["--lines"]),
        (["serve", "--io", ""], ["auto", "uring", "epoll"]),
        (["serve", "--io", "="], ["auto", "uring", "epoll"]),
        (["serve", "--io", "=", "u"], ["uring"]),
        (["serve", "--shards", ""], []),
        (["serve", "--dev", "--sha"], ["--shards"]),
        (["serve", "--config", ""], ["FILES"]),
        (["backup", ""], ["FILES"]),
        (["queue", "create", "orders", "--requires-session", "="], ["true", "false"]),
        (["queue", "create", "--requires-session", ""], []),
    ],
)
def test_completion_knows_what_may_come_next(complete, words, offers):
    assert complete("nixie", *words) == offers
