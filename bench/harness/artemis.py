"""Fetches ActiveMQ Artemis from Maven, and starts it with one durable queue."""

import hashlib
import re
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator

from servers import BUILD, HOST, daemon, free_port, output_of, scratch

VERSION = "2.40.0"
SHA256 = "3add67e7b0af89f81eac1e6c577427b049b4e7502fb278c591838465d5ca93b5"
QUEUE, DLQ, USER = "q0", "DLQ", "bench"

# Of the collectors, this one takes the least CPU.
JAVA_ARGS = (
    "-XX:+UseParallelGC -Xms2G -Xmx2G -XX:AutoBoxCacheMax=20000 -Dlog4j2.disableJmx=true"
    " --add-opens java.base/jdk.internal.misc=ALL-UNNAMED"
)
# Less work and more credit. The journal's syncs stay as they are.
CHANGES = {
    "<persistence-enabled>": "<security-enabled>false</security-enabled><persistence-enabled>",
    "<journal-min-files>2<": "<journal-min-files>10<",
    "amqpCredits=1000;amqpLowCredits=300": "amqpCredits=4096;amqpLowCredits=2048",
    "amqpDuplicateDetection=true": "amqpDuplicateDetection=false",
}


def program() -> Path:
    folder = (BUILD / "artemis").resolve()
    path = folder / f"apache-artemis-{VERSION}" / "bin" / "artemis"
    if not path.exists():
        plugin = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy"
        artifact = f"-Dartifact=org.apache.activemq:apache-artemis:{VERSION}:tar.gz:bin"
        output_of("mvn", "--quiet", "--batch-mode", plugin, artifact, f"-DoutputDirectory={folder}")
        archive = folder / f"apache-artemis-{VERSION}-bin.tar.gz"
        if hashlib.sha256(archive.read_bytes()).hexdigest() != SHA256:
            raise SystemExit(f"{archive} does not have the checksum of Artemis {VERSION}.")
        output_of("tar", "-xzf", archive, "-C", folder)
    return path


def create(instance: Path, port: int) -> str:
    """Returns the journal's type. Artemis takes libaio if it can, and tunes itself to the disk."""
    words: list[object] = [program(), "create", instance, "--silent", "--no-web"]
    words += ["--user", USER, "--password", USER, "--require-login", "--queues", QUEUE]
    words += ["--host", HOST, "--default-port", port]
    output_of(*words, *(f"--no-{name}-acceptor" for name in ("amqp", "hornetq", "mqtt", "stomp")))
    path = instance / "etc" / "broker.xml"
    config = path.read_text()
    for text in [*CHANGES, "<journal-datasync>true<"]:
        if text not in config:
            raise SystemExit(f"Artemis's broker.xml has no {text}")
        config = config.replace(text, CHANGES.get(text, text))
    path.write_text(config)
    return str(re.findall(r"<journal-type>(\w+)<", config)[0])


@contextmanager
def start() -> Iterator[tuple[str, str]]:
    """Gives its title and its URL."""
    port = free_port()
    with scratch() as folder:
        instance = folder / "instance"
        journal = create(instance, port)
        with daemon(folder, port, instance / "bin" / "artemis", "run", JAVA_ARGS=JAVA_ARGS):
            yield f"Artemis {VERSION}, {journal} journal", f"amqp://{USER}:{USER}@{HOST}:{port}"
