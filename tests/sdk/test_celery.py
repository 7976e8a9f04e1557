"""Celery, which allows no port, against `nixie serve --azure-ports`."""

import subprocess
import sys
from pathlib import Path

import pytest
from running import PROGRAM, TOP

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent / "celery"
VENV = TOP / "build" / "celery"
ISOLATED = ["unshare", "--map-root-user", "--net", "--mount", "--pid", "--fork", "--kill-child"]


def test_the_manuals_recipe_runs_a_task(tmp_path):
    if subprocess.run([*ISOLATED, "true"]).returncode != 0:
        pytest.skip("this system gives no namespaces, and the recipe must not see a network")
    subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
    install = [VENV / "bin" / "pip", "install", "--quiet", "-r", HERE / "requirements.txt"]
    subprocess.run(install, check=True)
    variables = {"PATH": "/usr/bin:/bin", "PYTHONPATH": str(TOP / "tests"), "NIXIE_BIN": PROGRAM}
    recipe = [VENV / "bin" / "python", HERE / "recipe.py", tmp_path]
    subprocess.run([*ISOLATED, *recipe], env=variables, check=True, timeout=240)
