"""The wheel holds everything, and works from another folder."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_wheel_builds_installs_and_runs_elsewhere(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("onebit_receiver-*.whl")
    sources = {
        str(path.relative_to(ROOT))
        for package in ("dsp", "receiver")
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == sources

    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    # Compiling the kernels afresh takes a minute, and this method needs none of them.
    environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"}
    elsewhere = {"cwd": tmp_path, "env": environment}
    assert str(site) in run(sys.executable, "-c", "import dsp; print(dsp.__file__)", **elsewhere)
    capture = ROOT / "tests" / "receiver" / "data" / "version1.obit"
    output = run(site / "bin" / "onebit", "replay", capture, "--method", "biht", **elsewhere)
    assert set(json.loads(output.splitlines()[0])["support"]) == {2, 9}
