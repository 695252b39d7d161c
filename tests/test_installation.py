"""What a user installs: the wheel, and the systemd unit."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from tests.support.environment import ROOT, program

UNIT = ROOT / "receiver/systemd/p1relay.service"
PACKAGES = {"p1link": "common", "p1node": "sender", "p1relay": "receiver", "p1sim": "hardware"}


@pytest.fixture(scope="module")
def unpacked_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_our_four_packages_whole_and_nothing_else(unpacked_wheel):
    def files(folder):
        paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
        return {path.relative_to(folder) for path in paths if path.is_file()}

    assert {path.name for path in unpacked_wheel.iterdir() if not path.suffix} == set(PACKAGES)
    for package, folder in PACKAGES.items():
        assert files(unpacked_wheel / package) == files(ROOT / folder / package)


@pytest.mark.long
def test_the_commands_run_from_the_wheel(unpacked_wheel, tmp_path):
    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(unpacked_wheel)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert python("-c", "import p1node; print(p1node.__file__)").startswith(str(unpacked_wheel))
    assert "power_w" in json.loads(python("-m", "p1relay", "demo", "--count", "1", "--speed", "50"))
    python("-m", "p1relay", "init", "--config", "c.toml", "--yes")
    python("-m", "p1relay", "node", "install", "out", "--config", "c.toml", "--board", "ttgo")
    assert "p1node.firmware" in (tmp_path / "out/code.py").read_text()
    assert (tmp_path / "out/lib/p1node/firmware.py").read_text() == (
        ROOT / "sender/p1node/firmware.py"
    ).read_text()
    python("-m", "p1relay", "app", "write", "app")
    assert (tmp_path / "app/Dockerfile").is_file()


@pytest.fixture
def unit(tmp_path):
    """With the program where this machine has it, since `verify` looks for it."""
    path = tmp_path / UNIT.name
    path.write_text(UNIT.read_text().replace("/opt/p1relay/bin/p1relay", program("p1relay")))
    return path


def analyze(*arguments):
    command = [program("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_systemd_accepts_the_unit(unit):
    result = analyze("verify", unit)
    assert result.returncode == 0
    assert UNIT.name not in result.stderr


def test_systemd_finds_the_unit_hardened(unit):
    result = analyze("security", "--offline=true", "--threshold=20", unit)
    assert result.returncode == 0, result.stdout
