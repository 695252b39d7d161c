"""The commands for a laptop need nothing that Windows or macOS lacks."""

import os

import pytest

from p1sim import meter
from tests.board.bench import make_drive
from tests.support.environment import run_p1relay

KEY = bytes(range(16))
# Python runs this first. The names are those that Windows lacks; macOS lacks a part of them.
WITHOUT_UNIX = """
import os, select, signal, socket, subprocess, sys, time

for name in "fcntl grp pty pwd resource syslog termios tty gpiod sysv_ipc".split():
    sys.modules[name] = None
for module, names in {
    os: "chown fchmod fchown fdatasync fork getgid geteuid getuid killpg statvfs sync uname",
    select: "epoll poll",
    signal: "SIGHUP SIGKILL SIGPIPE SIGUSR1 alarm sigwait",
    socket: "AF_UNIX",
    time: "tzset",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_UNIX)
    # Windows writes files and pipes in a legacy code page unless it is told otherwise.
    legacy = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    environment = os.environ | legacy | {"PYTHONPATH": str(tmp_path)}

    def run(*arguments):
        result = run_p1relay(*arguments, env=environment)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_preparing_two_boards(run, tmp_path):
    config = tmp_path / "config.toml"
    run("init", "--config", config, "--yes", "--key", KEY.hex())
    run("init", "--config", config, "--yes", "--name", "shed", "--serial", "COM3")
    assert "Installed" in run("node", "install", make_drive(tmp_path / "D"), "--config", config)
    assert "Installed" in run("radio", "install", make_drive(tmp_path / "E"))


def test_trying_a_capture(run, tmp_path):
    capture = tmp_path / "capture.bin"
    capture.write_bytes(next(meter.frames("smarty", key=KEY)))
    assert "energy_import_kwh" in run("decode", capture, "--key", KEY.hex())
    assert "delivery_rate" in run("simulate", capture, "--key", KEY.hex(), "--json")


def test_writing_the_app(run, tmp_path):
    assert "Wrote the app" in run("app", "write", tmp_path / "p1relay")


def test_the_help_says_what_does_not_run_there(run):
    assert "gateway   Does not run on Windows" in run("--help")
