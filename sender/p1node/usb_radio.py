"""The program that makes a board the gateway's radio, at the end of a USB cable.

It holds no key. It reports each packet that it hears, and sends a packet only on request, once,
before a deadline. The gateway alone enforces the duty cycle.
"""

from p1link import usb_lines as lines
from p1link.radio import Radio, RadioError
from p1link.settings import RadioSettings
from p1node.device import Device, describe_bad_setting
from p1node.host_line import write_line
from p1node.led import BAD_SETTINGS, NO_RADIO

_POLL_MS = 4  # Each reply to a node takes two or three USB requests, so poll often.
_WORKING, _NO_HOST = 1, 2  # Numbers of LED flashes.
_FULL_DUTY_PPM = 1_000_000


def main() -> None:
    device = Device()
    try:
        device.open_led()
        radio = device.open_radio(RadioSettings())
    except ValueError as error:
        _refuse_all(device, describe_bad_setting(error))
    UsbBridge(device, radio).run()


class UsbBridge:
    def __init__(self, device: Device, radio: Radio) -> None:
        self._device = device
        self._radio = radio
        self._is_tuned = False
        self._has_failed = False
        self._asked_at = 0
        self._packet = b""  # The next packet to send, which arrives over USB in parts.

    def run(self) -> None:
        # The gateway may not have noticed that this board restarted, so tell it that the radio
        # needs tuning again.
        _say(self._device, lines.UNASKED, lines.UNTUNED)
        while True:
            flashes = _WORKING if self._is_tuned else NO_RADIO if self._has_failed else _NO_HOST
            request = _request(self._device, self._device.pause(flashes, _POLL_MS))
            try:
                if request:
                    _say(self._device, request[0], *self._answer(request[1], request[2:]))
                if self._is_tuned:
                    self._listen()
            except (RadioError, ValueError) as error:
                self._is_tuned, self._has_failed = False, True
                _say(self._device, request[0] if request else lines.UNASKED, lines.FAULT, error)

    def _listen(self) -> None:
        now = self._device.now()
        # Stop reporting packets once the host stops sending requests. They would be stale by the
        # time that anybody read them.
        self._is_tuned = now - self._asked_at < lines.HOST_GONE_MS
        self._radio.maintain(now)
        heard = self._radio.receive()
        if heard is not None:
            packet = lines.to_word(heard.packet)
            _say(self._device, lines.UNASKED, lines.HEARD, heard.rssi_dbm, heard.snr_db, packet)

    def _answer(self, verb: str, arguments: list[str]) -> tuple[object, ...]:
        self._asked_at = self._device.now()
        if verb == lines.TUNE:
            self._tune(*[int(argument) for argument in arguments])
        elif not self._is_tuned:
            return (lines.UNTUNED,)
        elif verb == lines.SENSE:
            return lines.OK, self._radio.level_dbm(), int(self._radio.is_receiving())
        elif verb == lines.LOAD:
            self._load(int(arguments[0]), arguments[1])
        elif verb == lines.SEND:
            self._load(int(arguments[0]), arguments[1])
            packet, self._packet = self._packet, b""
            if self._asked_at > int(arguments[2]):
                return (lines.LATE,)
            self._radio.send(packet)
        return (lines.OK,)

    def _tune(self, frequency_khz: int, spreading_factor: int, power_dbm: int) -> None:
        # The gateway enforces the legal limits, so check only what the chip can do.
        self._radio.tune(
            RadioSettings(frequency_khz, spreading_factor, power_dbm, _FULL_DUTY_PPM, power_dbm)
        )
        self._radio.maintain(self._asked_at)
        self._is_tuned, self._has_failed = True, False

    def _load(self, offset: int, part: str) -> None:
        if offset > len(self._packet):
            raise ValueError("a part of the packet is missing")
        self._packet = self._packet[:offset] + lines.from_word(part)


def _refuse_all(device: Device, reason: str) -> None:
    """Answers every request with this fault, until saving settings.toml restarts the program."""
    print(reason)
    while True:
        request = _request(device, device.pause(BAD_SETTINGS, _POLL_MS))
        if request:
            _say(device, request[0], lines.FAULT, reason)


def _request(device: Device, line: bytes | None) -> list[str] | None:
    """Returns a request's number, verb and arguments, or None for any other line.

    HELLO also gives None: it is answered here, so it works even with a broken radio.
    """
    words = lines.unpack(lines.TO_RADIO, line) if line else None
    if words and words[1] == lines.HELLO:
        _say(device, words[0], lines.OK, lines.VERSION)
        return None
    return words


def _say(device: Device, number: object, *words: object) -> None:
    write_line(lines.pack(lines.FROM_RADIO, number, device.now(), *words), device.now)
