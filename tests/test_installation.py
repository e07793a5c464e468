"""The package as users install it."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.long


def run_command(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_reproduce_works_outside_the_checkout(tmp_path, way):
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    packages = Path(
        run_command(python, "-c", "import site; print(site.getsitepackages()[0])").strip()
    )
    if way == "wheel":
        run_command(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path / "dist", ROOT)
    source = next(tmp_path.glob("dist/*.whl"), f"git+{ROOT.as_uri()}")
    run_command(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", source)
    # The libraries are borrowed. A path added this way brings no editable install with it.
    (packages / "libraries.pth").write_text(site.getsitepackages()[0])
    assert run_command(python, "-c", "import harness; print(harness.__file__)").startswith(
        str(packages)
    )

    # The installation is read-only too, so kernels must be cached elsewhere.
    as_a_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if as_a_user and not shutil.which("setpriv"):
        pytest.skip("root can write anywhere, and setpriv is not there to prevent it")
    run_command("chmod", "-R", "a-w", packages)
    (tmp_path / "empty").mkdir()
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    run_command(
        *as_a_user,
        tmp_path / "env/bin/harness",
        "reproduce",
        cwd=tmp_path / "empty",
        env=environment,
    )
    run_command("chmod", "-R", "u+w", packages)
    assert len(list(tmp_path.glob("empty/results/report/fig?.png"))) == 6
    assert list(tmp_path.glob("cache/**/*_roll*.nbi"))
