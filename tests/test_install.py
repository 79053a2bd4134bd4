"""The installed package works away from the checkout.

It goes into a scratch folder, with no network, and borrows this environment's dependencies.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]
LIBRARY = """
import dro
ball = dro.LikelihoodBall.from_ratio(dro.datasets.cat_model(), n=250, ratio=3)
print(dro.robust_bound(dro.Mean(lambda x: (x - 25).clip(0)), ball, "max").value, dro.__file__)
"""


def run(folder, *command, path=""):
    settings = {"PYTHONPATH": str(path), "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    done = subprocess.run(
        command, cwd=folder, env=environment | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wheel(folder):
    run(folder, sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


def git_url(folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("not a git checkout")
    return f"git+{ROOT.as_uri()}@{run(ROOT, 'git', 'rev-parse', 'HEAD').strip()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_installed_package_runs_outside_the_checkout(source, tmp_path):
    before, site = sorted(ROOT.iterdir()), tmp_path / "site"
    install = ["-m", "pip", "install", *OFFLINE, "--no-compile", "--target", site]
    run(tmp_path, sys.executable, *install, source(tmp_path))
    assert not {ROOT / "build", ROOT / "dist"} & (set(ROOT.iterdir()) - set(before))
    command = shutil.which("dro", path=site / "bin")

    # The figures are those of Major, Wang and Woolstenhulme.
    assert "0.5369" in run(tmp_path, command, "demo", path=site)
    value, origin = run(tmp_path, sys.executable, "-c", LIBRARY, path=site).split(maxsplit=1)
    assert float(value) == pytest.approx(0.536932, abs=1e-6)
    assert Path(origin.strip()).is_relative_to(site)
    (tmp_path / "model.csv").write_text("loss,probability\n0,0.88\n1,0.10\n10,0.02\n")
    for program in ([command], [sys.executable, "-m", "dro"]):
        options = ["bound", "model.csv", "--kl", "0.02140665", "--json"]
        result = json.loads(run(tmp_path, *program, *options, path=site))
        assert result["upper"]["value"] == pytest.approx(0.6524180, abs=1e-7)
