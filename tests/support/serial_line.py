"""What meters put on a serial line, and the USB ports that it can end in."""

import termios
import threading
from contextlib import contextmanager

from serial.tools.list_ports_common import ListPortInfo

from p1relay.service.sources import adapters

FTDI, SILICON_LABS, ADAFRUIT = 0x0403, 0x10C4, 0x239A
OMS_SEARCH_CALL = bytes.fromhex("10 40 F0 30 16")
OLD_TELEGRAM = (
    b"/ISk5\\2ME382-1004\r\n\r\n1-0:1.8.1(00042.125*kWh)\r\n1-0:1.8.2(00002.002*kWh)\r\n"
    b"1-0:1.7.0(0000.35*kW)\r\n!\r\n"
)


def with_parity(text):
    """7E1 characters, as a UART that is set to 8N1 reads them."""
    return bytes(byte | (byte.bit_count() & 1) << 7 for byte in text)


class UsbPorts:
    """Stands in for the kernel's list of ports, which starts with the Pi's own UART."""

    def __init__(self, monkeypatch, folder):
        self.stable_names = folder / "by-id"
        self._ports = [ListPortInfo("/dev/ttyAMA0", skip_link_detection=True)]
        monkeypatch.setattr(adapters, "comports", lambda: list(self._ports))
        monkeypatch.setattr(adapters, "_STABLE_NAMES", self.stable_names)
        monkeypatch.setattr(adapters, "_seen_ports", {})

    def remove(self, device):
        self._ports = [port for port in self._ports if port.device != str(device)]

    def add(self, device, vendor=FTDI, description="FT232R", product=None, manufacturer=None):
        port = ListPortInfo(str(device), skip_link_detection=True)
        port.vid, port.pid = vendor, product
        port.description, port.manufacturer = description, manufacturer
        self._ports.append(port)


@contextmanager
def pushing(cable, message, baud_rate=None, every_s=0.4):
    """A meter on a P1Cable. A port that is set to another rate than `baud_rate` reads garbage."""
    stop = threading.Event()

    def push():
        while not stop.wait(every_s):
            rate = termios.tcgetattr(cable.terminal)[4]
            is_understood = baud_rate is None or rate == getattr(termios, f"B{baud_rate}")
            cable.send(message if is_understood else b"\x00\xf8\x80\x78" * 30)

    thread = threading.Thread(target=push)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        while thread.is_alive():  # it may be stuck on a full line that nobody reads
            termios.tcflush(cable.terminal, termios.TCIFLUSH)
            thread.join(0.05)
