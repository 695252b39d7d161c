import json
import signal
import socket
import subprocess
import threading
from contextlib import suppress

import pytest

from tests.receiver.service.rig import KEY, P1Cable, smarty_frames
from tests.support.broker import LOOPBACK, PATIENCE_S, wait_until
from tests.support.environment import P1RELAY, run_p1relay
from tests.support.serial_line import OLD_TELEGRAM, OMS_SEARCH_CALL, with_parity


def record(stream, file, *arguments):
    """Runs `p1relay record` against a TCP server that sends `stream` and then disconnects."""

    def serve():
        # The command may exit without ever connecting.
        with suppress(OSError), server.accept()[0] as connection:
            connection.sendall(stream)

    with socket.create_server((LOOPBACK, 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        url = f"socket://{LOOPBACK}:{server.getsockname()[1]}"
        return run_p1relay("record", "--serial", url, file, *arguments)


def test_its_file_works_with_decode_and_simulate(tmp_path):
    frames, file = smarty_frames(6), tmp_path / "capture.bin"
    result = record(frames[0][700:] + b"".join(frames[1:]), file, "--frames", 4)
    assert (result.returncode, result.stdout) == (0, f"Saved 4 frame(s) in {file}.\n")
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (b"".join(frames[1:5]), 0o600)
    decoded = run_p1relay("decode", file, "--key", KEY.hex(), check=True).stdout.splitlines()
    assert [json.loads(line)["frame_counter"] for line in decoded] == [2, 3, 4, 5]
    run_p1relay("simulate", file, "--key", KEY.hex(), "--frames-out", tmp_path / "out", check=True)
    assert (tmp_path / "out").read_bytes() == file.read_bytes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_and_loses_nothing(tmp_path, number):
    file, sent = tmp_path / "capture.bin", b"".join(smarty_frames(2))
    with P1Cable(tmp_path / "ttyUSB0") as cable:
        command = [*P1RELAY, "record", "--serial", cable.path, file]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert process.stderr.readline().startswith(b"Recording")
            cable.send(sent, sent[:300])
            wait_until(lambda: file.exists() and file.read_bytes() == sent)
            process.send_signal(number)
            output = process.communicate(timeout=PATIENCE_S)[0]
    assert (process.returncode, output[:7], file.read_bytes()) == (0, b"Saved 2", sent)


def test_a_telegram_with_a_parity_error_is_left_out(tmp_path):
    sound, file = with_parity(OLD_TELEGRAM), tmp_path / "capture.txt"
    damaged = sound[:40] + bytes([sound[40] ^ 1]) + sound[41:]
    result = record(sound + damaged + sound, file, "--serial-format", "9600 7e1")
    assert (result.returncode, file.read_bytes()) == (0, 2 * OLD_TELEGRAM)
    assert "left out 1 damaged frame(s): a character has a parity error" in result.stderr


def test_a_file_is_replaced_only_by_force_and_by_frames(tmp_path):
    file = tmp_path / "capture.txt"
    file.write_text("yesterday")
    refusal = record(OLD_TELEGRAM, file)
    assert (refusal.returncode, "--force" in refusal.stderr) == (2, True)
    assert record(b"noise", file, "--force").returncode == 1
    assert file.read_text() == "yesterday"
    assert record(OLD_TELEGRAM, file, "--force").returncode == 0
    assert file.read_bytes() == OLD_TELEGRAM


@pytest.mark.parametrize(
    ("stream", "complaint"),
    [(b"\x80\xf8" * 50, "try another --serial-format"), (OMS_SEARCH_CALL, "not supported")],
)
def test_bytes_that_make_no_frame_are_explained_and_kept(tmp_path, stream, complaint):
    result = record(stream, tmp_path / "capture.bin")
    assert (result.returncode, (tmp_path / "capture.bin").read_bytes()) == (1, stream)
    assert complaint in result.stderr


def test_a_silent_or_absent_port_leaves_no_file(tmp_path):
    file = tmp_path / "capture.bin"
    with P1Cable(tmp_path / "ttyUSB0") as cable:
        silent = run_p1relay("record", "--serial", cable.path, file, "--seconds", 0.3)
    absent = run_p1relay("record", "--serial", cable.path, file)
    assert (silent.returncode, absent.returncode, file.exists()) == (1, 1, False)
    assert "sent nothing" in silent.stderr
    assert "no such device" in absent.stderr
