import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).parents[2] / "tools" / "dev" / "lint" / "layers.py"


@pytest.mark.parametrize(
    "path, header, complaint",
    [
        ("core/broker/a.c", "core/base/list.h", None),
        ("net/a.c", "core/include/nixie.h", None),
        ("core/broker/a.c", "core/broker/requests/request.h", None),
        ("core/broker/lifecycle/a.c", "core/broker/jobs/job.h", None),
        ("core/broker/state/a.c", "core/broker/jobs/job.h", "is above core/broker/state/"),
        ("core/broker/state/a.c", "core/broker/broker.h", "is above core/broker/state/"),
        (
            "core/broker/lifecycle/a.c",
            "core/broker/requests/a.h",
            "is above core/broker/lifecycle/",
        ),
        ("tools/a.c", "core/message/reader.h", None),
        ("tests/a.c", "core/broker/state/shard.h", None),
        ("core/base/a.c", "core/broker/state/shard.h", "is above core/base/"),
        ("storage/a.c", "core/include/nixie.h", "is above storage/"),
        ("net/a.c", "tools/nixie/cli/command.h", "is above net/"),
        ("net/a.c", "core/broker/state/shard.h", "must use nixie.h"),
        ("tools/a.c", "storage/storage.h", "must use nixie.h"),
        ("core/base/a.c", "../broker/broker.h", "from the top of the tree"),
        ("core/base/a.c", "core/base/../broker/broker.h", "from the top of the tree"),
        ("net/a.c", "tests/base/seed.h", "be in a layer"),
    ],
)
def test_only_an_include_that_points_down_passes(tmp_path, path, header, complaint):
    (tmp_path / path).parent.mkdir(parents=True)
    (tmp_path / path).write_text(f'#include <net/if.h>\n#include "{header}"\n')
    done = subprocess.run(
        [sys.executable, CHECK, path], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == (1 if complaint else 0)
    if complaint:
        assert done.stderr.startswith(f"{path}:2: ") and complaint in done.stderr


@pytest.mark.parametrize(
    "high, low, complaint",
    [
        ("void up(int a)\n{\n}\n", "void low(void)\n{\n    up(1);\n}\n", ":3: up is defined above"),
        ("void up(void)\n{\n    low();\n}\n", "void low(void)\n{\n    /* up() */\n}\n", None),
        ("struct page {\n};\n", "struct page {\n};\n", ":1: struct page means something else"),
    ],
)
def test_calls_point_down_and_a_tag_has_one_meaning(tmp_path, high, low, complaint):
    files = {"core/broker/a.c": high, "core/broker/state/b.c": low}
    (tmp_path / "core/broker/state").mkdir(parents=True)
    for path, text in files.items():
        (tmp_path / path).write_text(text)
    done = subprocess.run(
        [sys.executable, CHECK, *files], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == (1 if complaint else 0)
    assert not complaint or done.stderr.startswith("core/broker/state/b.c" + complaint)
