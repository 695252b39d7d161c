"""Uses a board on USB as the gateway's radio, with the same interface as `p1link.radio.Radio`."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from p1link import usb_lines as lines
from p1link.packets import REPLY_WITHIN_MS
from p1link.radio import Reception
from p1link.settings import RadioSettings
from p1relay.service.sources.adapters import open_console
from p1relay.service.sources.radio_console import Answer, RadioConsole
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1relay.service.sources.serial_port import PortError

# Regular requests act as a heartbeat, so that gateway and board each notice when the other stops.
_ASK_EVERY_S = 2
_ATTEMPTS = 4
_SILENT_DBM = -157  # the lowest level that the radio chip can report


@contextmanager
def open_usb_radio(serial: str, settings: RadioSettings) -> Iterator["UsbRadio"]:
    """Opens the USB radio. Opening it, and each of its methods, can raise RadioUnavailableError."""
    with _as_unavailable():
        console, version = open_console(serial)
    with closing(console):
        if version != lines.VERSION:
            raise RadioUnavailableError(
                f"the USB radio on {console.name} has version {version} of its program, and this "
                f"gateway needs version {lines.VERSION}; run this p1relay's `radio install` for it"
            )
        yield UsbRadio(console, settings)


class UsbRadio:
    def __init__(self, console: RadioConsole, settings: RadioSettings) -> None:
        self._console = console
        self._settings = settings
        self._is_tuned = False
        self._ask_at = 0.0

    def maintain(self, now: int) -> None:
        """Checks that the board still answers, and sends it the radio settings again after a reset.

        The LoRa chip needs no check here, since the program on the board monitors the chip.
        """
        if self._is_tuned and time.monotonic() >= self._ask_at:
            self._ask(lines.SENSE)
        if not self._is_tuned:
            self.tune(self._settings)

    def tune(self, settings: RadioSettings) -> None:
        self._settings, self._is_tuned = settings, False
        self._ask(lines.TUNE, settings.frequency_khz, settings.spreading_factor, settings.power_dbm)
        # Discard the packets and notices that the board sent before it had these settings.
        self._console.unasked.clear()
        self._is_tuned = True

    def level_dbm(self) -> int:
        sensed = self._ask(lines.SENSE)
        return int(sensed[0]) if sensed else _SILENT_DBM

    def is_receiving(self) -> bool:
        sensed = self._ask(lines.SENSE)
        return bool(sensed and int(sensed[1]))

    def receive(self) -> Reception | None:
        self.wait(0)
        while self._console.unasked:
            news = self._console.unasked.popleft()
            if news.word == lines.HEARD:
                rssi_dbm, snr_db, packet = news.arguments
                return Reception(lines.from_word(packet), float(rssi_dbm), float(snr_db))
            self._note(news)
        return None

    def send(self, packet: bytes) -> None:
        """Transmits a packet, and blocks until the transmission has ended.

        An unanswered SEND command is not repeated, since the packet may already have gone out.
        """
        deadline = self._console.board_ms() + REPLY_WITHIN_MS
        *first_parts, last_part = [
            (offset, lines.to_word(packet[offset : offset + lines.PART_BYTES]))
            for offset in range(0, len(packet), lines.PART_BYTES)
        ]
        if any(self._ask(lines.LOAD, *part) is None for part in first_parts):
            return
        airtime_s = self._settings.airtime_us(len(packet)) / 1e6
        with _as_unavailable():
            answer = self._console.ask(lines.SEND, *last_part, deadline, takes_s=airtime_s)
        if answer:
            self._note(answer)

    def wait(self, seconds: float) -> None:
        """Sleeps until the board sends something, for at most `seconds`."""
        if self._is_tuned and not self._console.unasked:
            with _as_unavailable():
                self._console.listen(seconds)

    def _ask(self, *words: object) -> list[str] | None:
        """Sends an idempotent request with retries, and returns the answer's arguments.

        Returns None if the board refuses the request, as it does after a reset.
        """
        for _ in range(_ATTEMPTS):
            with _as_unavailable():
                answer = self._console.ask(*words)
            if answer:
                self._ask_at = time.monotonic() + _ASK_EVERY_S
                self._note(answer)
                return answer.arguments if answer.word == lines.OK else None
        raise RadioUnavailableError(
            f"the USB radio on {self._console.name} has stopped answering; "
            "if this goes on, try another USB cable or port"
        )

    def _note(self, answer: Answer) -> None:
        if answer.word == lines.UNTUNED:
            self._is_tuned = False
        elif answer.word == lines.FAULT:
            raise RadioUnavailableError(
                f"the USB radio on {self._console.name} reports: {' '.join(answer.arguments)}; "
                "check the board and its pins in its settings.toml"
            )


@contextmanager
def _as_unavailable() -> Iterator[None]:
    try:
        yield
    except PortError as error:
        raise RadioUnavailableError(f"[radio] serial: {error}") from None
