import socket
import termios
from contextlib import closing

import pytest

from p1relay.service.sources.meter_port import MeterPort
from p1relay.service.sources.serial_port import Port, PortError
from p1sim import meter
from tests.receiver.service.rig import (
    KEY,
    LINK,
    READINGS,
    cable_meter,
    counters,
    problems,
    running,
    smarty_frames,
)
from tests.support.broker import LOOPBACK, PATIENCE_S, wait_until
from tests.support.serial_line import OLD_TELEGRAM, OMS_SEARCH_CALL, UsbPorts, with_parity


def test_auto_waits_for_an_adapter(tmp_path, port, subscriber, cable, monkeypatch):
    usb = UsbPorts(monkeypatch, tmp_path)
    with running(tmp_path, port, cable_meter("auto")) as service:
        assert "plug the P1 cable in" in problems(service.overview)["serial"]
        usb.add(cable.path)
        wait_until(lambda: not problems(service.overview))
        cable.send(*smarty_frames(1))
        assert counters(subscriber.wait_for_json(READINGS)) == [1]


@pytest.mark.parametrize("on_the_line", [with_parity, bytes], ids=["with parity", "stripped"])
def test_an_old_meter(tmp_path, port, subscriber, cable, on_the_line):
    meters = cable_meter(cable.path, key=None) + 'serial_format = "9600 7E1"'
    with running(tmp_path, port, meters):
        assert termios.tcgetattr(cable.terminal)[4] == termios.B9600
        cable.send(on_the_line(OLD_TELEGRAM))
        assert subscriber.wait_for_json(READINGS)[0]["energy_import_t1_kwh"] == 42.125


def test_a_parity_error_gives_no_reading_and_is_named(tmp_path, port, subscriber, cable, log):
    sound = with_parity(OLD_TELEGRAM)
    damaged = sound.replace(with_parity(b"2.002"), with_parity(b"2.00") + b"\xb3")
    with running(tmp_path, port, cable_meter(cable.path, key=None) + 'serial_format = "9600 7E1"'):
        cable.send(sound, damaged, sound)
        readings = subscriber.wait_for_json(READINGS, 2)
        wait_until(lambda: any(link["rejections"]["crc"] for link in subscriber.json(LINK)))
    assert [reading["energy_import_t2_kwh"] for reading in readings] == [2.002, 2.002]
    assert "parity error" in log.text


def test_8e1_has_the_kernel_check_parity_and_loses_no_byte_to_its_marks(cable):
    frame = next(meter.frames("netznoe", key=KEY))
    assert b"\xff" in frame
    for _ in range(2):  # A pseudo-terminal refuses parity with an error only the second time.
        with closing(MeterPort(str(cable.path), "2400 8E1")) as port:
            assert termios.tcgetattr(cable.terminal)[0] & termios.INPCK
            cable.send(frame)
            assert wait_until(port.read) == [frame]


@pytest.mark.parametrize("piece", [1, 2, 3, 1000])
def test_a_byte_that_the_kernel_marks_costs_its_frame(cable, piece):
    """No pseudo-terminal makes a parity error, so the test writes the kernel's marks itself."""
    frame = next(meter.frames("netznoe", key=KEY))
    head, tail = (part.replace(b"\xff", b"\xff\xff") for part in (frame[:100], frame[101:]))
    stream = head + b"\xff\x00" + frame[100:101] + tail + frame.replace(b"\xff", b"\xff\xff")
    pieces = [stream[at : at + piece] for at in range(0, len(stream), piece)]
    with closing(MeterPort(str(cable.path), "2400 8E1")) as port:
        port._port.read = iter(pieces).__next__
        found = [getattr(item, "kind", item) for _ in pieces for item in port.read()]
    assert found == ["parity", frame]


def test_a_meter_without_frames_is_named_as_unsupported(tmp_path, port, cable):
    with running(tmp_path, port, cable_meter(cable.path)) as service:
        cable.send(OMS_SEARCH_CALL)
        assert "Netz OÖ" in wait_until(lambda: problems(service.overview).get("serial"))


def test_telegrams_without_an_end_do_not_blame_the_cable(tmp_path, port, subscriber, cable, log):
    with running(tmp_path, port, cable_meter(cable.path, key=None)):
        cable.send(3 * OLD_TELEGRAM.replace(b"!\r\n", b""))
        wait_until(lambda: any(link["rejections"]["unsupported"] for link in subscriber.json(LINK)))
    assert "no end mark" in log.text


@pytest.mark.long
def test_a_url_loses_nothing_from_a_server_that_sends_and_hangs_up(tmp_path, port, subscriber):
    frames = smarty_frames(400)
    with socket.create_server((LOOPBACK, 0)) as server:
        server.settimeout(PATIENCE_S)
        with running(tmp_path, port, cable_meter(f"socket://{LOOPBACK}:{server.getsockname()[1]}")):
            for part in (frames[:1], frames[1:]):
                with server.accept()[0] as connection:
                    connection.sendall(b"".join(part))
            assert counters(subscriber.wait_for_json(READINGS, 400)) == list(range(1, 401))


def test_reads_a_url_that_has_no_file_descriptor():
    with closing(Port("loop://", 115_200)) as loop:
        assert loop.read() == b""
        loop._serial.write(b"/ISk5")
        assert loop.read() == b"/ISk5"


def test_names_why_a_port_does_not_open(cable, tmp_path):
    with closing(Port(str(cable.path), 115_200)), pytest.raises(PortError, match="another"):
        Port(str(cable.path), 115_200)
    (tmp_path / "file").touch()
    with pytest.raises(PortError, match="it is not a serial port"):
        Port(str(tmp_path / "file"), 115_200)


def test_half_a_frame_is_given_up_after_a_silence(tmp_path, port, subscriber, cable, clock):
    def is_rejected():
        clock.now += 0.5
        return subscriber.json(LINK)

    with running(tmp_path, port, cable_meter(cable.path), clock=clock):
        cable.send(smarty_frames(1)[0][:500])
        assert wait_until(is_rejected)[0]["rejections"]["length"] == 1


def test_noise_points_to_the_serial_format(tmp_path, port, cable, clock):
    def complaint():
        cable.send(b"\x80\xf8\x00\x78" * 20)
        clock.now += 1
        return problems(service.overview).get("serial")

    with running(tmp_path, port, cable_meter(cable.path), clock=clock) as service:
        assert "make no frames at 115200 8N1; check the inverter" in wait_until(complaint)
        cable.send(*smarty_frames(1))
        wait_until(lambda: not problems(service.overview))
