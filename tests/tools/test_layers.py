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
