import os
import pty
import subprocess
from contextlib import suppress

import pytest
from click.testing import CliRunner

from p1relay.cli.decode import command
from p1sim.meter import encrypt
from tests.receiver.decoding.telegrams import ENERGY, KEY, digits, exactly, telegram
from tests.support.environment import P1RELAY

PLAIN = telegram("0-0:1.0.0(270203040506W)", ENERGY)
SEALED = encrypt(PLAIN, 9, KEY)
DAMAGED = PLAIN.replace(b"4711", b"4712")
OTHER_KEY = "C0FFEE00" * 4


def run(data, *arguments, **environment):
    environment = {"P1RELAY_KEY": None, "P1RELAY_AUTH_KEY": None, **environment}
    return CliRunner().invoke(command, ["-", *arguments], data, environment, catch_exceptions=False)


def on_a_terminal(path, *arguments):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "COLUMNS": "120", "TERM": "dumb"}
    with subprocess.Popen([*P1RELAY, "decode", path, *arguments], stdout=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    return shown.decode()


def test_the_ratio_of_current_transformers():
    assert exactly(run(PLAIN, "--ct-ratio", "40").stdout)["energy_import_kwh"] == digits(
        "188443.200"
    )
    for wrong in ("0", "200/5", "2.5"):
        result = run(PLAIN, "--ct-ratio", wrong)
        assert (result.exit_code, result.stdout) == (2, "")
        assert "40 for transformers marked 200/5 A" in result.stderr


def test_one_json_reading_a_line():
    result = run(PLAIN * 2)
    assert (result.exit_code, result.stderr) == (0, "")
    assert [exactly(line) for line in result.stdout.splitlines()] == 2 * [
        {
            "timestamp": "2027-02-03T04:05:06+01:00",
            "energy_import_kwh": digits("4711.080"),
            "header": "TST5bench",
        }
    ]


def test_keys_come_from_options_or_the_environment():
    by_option, by_variable = run(SEALED, "--key", KEY.hex(" ")), run(SEALED, P1RELAY_KEY=KEY.hex())
    assert exactly(by_option.stdout)["frame_counter"] == 9
    assert by_option.stdout == by_variable.stdout
    result = run(SEALED, "--key", KEY.hex(), P1RELAY_AUTH_KEY=OTHER_KEY)
    assert (result.exit_code, result.stdout) == (1, "")
    assert "wrong authentication key" in result.stderr


def test_no_authentication_key_warns():
    result = run(encrypt(PLAIN, 9, KEY, bytes(16)), "--key", KEY.hex(), "--auth-key", "None")
    assert (result.exit_code, result.stdout.count("4711.080")) == (0, 1)
    assert result.stderr.startswith("Warning")


def test_the_time_zone():
    assert "04:05:06+02:00" in run(PLAIN, "--timezone", "Europe/Helsinki").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--key", OTHER_KEY[:-2]], "wrong length"),
        (["--auth-key", OTHER_KEY + "00"], "--auth-key"),
        (["--key", *["C0FFEE00"] * 4], "quotes"),
        (["--timezone", "Europe"], "no time zone"),
        (["--timezone", "../x"], "no time zone"),
    ],
)
def test_a_wrong_call_is_exit_2_and_echoes_no_key(arguments, words):
    result = run(PLAIN, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr
    assert "C0FFEE" not in result.stderr.upper()


def test_partial_frames_at_the_ends_are_notes():
    result = run(PLAIN[20:] + PLAIN + PLAIN[:40])
    assert (result.exit_code, len(result.stdout.splitlines())) == (0, 1)
    assert [line[:5] for line in result.stderr.splitlines()] == ["Note:", "Note:"]


def test_a_rejected_frame_is_exit_1_and_the_others_are_still_read():
    result = run(PLAIN + DAMAGED + PLAIN)
    assert (result.exit_code, len(result.stdout.splitlines())) == (1, 2)
    assert result.stderr.startswith("Frame 2 rejected (crc): bad CRC")


@pytest.mark.parametrize("data", [b"", b"just words\n"])
def test_no_frame_is_exit_1(data):
    result = run(data)
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith("Error: no frame found")


def test_many_rejections_give_a_summary():
    lines = run(DAMAGED * 1200 + PLAIN + SEALED).stderr.splitlines()
    assert len(lines) == 5
    assert lines[-1] == "Rejected 1,201 of 1,202 frames: crc 1,200, no_key 1"


def test_a_terminal_gets_a_table_in_which_the_meters_text_stays_text(tmp_path):
    message = "[red]x[/] :smile: \x1b[2J\u202e".encode().hex()
    path = tmp_path / "capture"
    gas = ["0-1:24.1.0(3)", "0-1:24.2.1(270203040000W)(1.500*m3)"]
    path.write_bytes(telegram(ENERGY, f"0-0:96.13.0({message})", *gas, "[b]\x07(\x9b)"))
    shown = on_a_terminal(path)
    for words in ("4711.080 kWh", r"[red]x[/] :smile: \x1b[2J\u202e", r"[b]\x07(\x9b)", "type gas"):
        assert words in shown
    assert "\x1b" not in shown
    assert exactly(on_a_terminal(path, "--json"))["gas_m3"] == digits("1.500")


def test_a_reader_that_stops_early_gets_no_traceback(tmp_path):
    path = tmp_path / "capture"
    path.write_bytes(PLAIN * 5000)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*P1RELAY, "decode", path], **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
