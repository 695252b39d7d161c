"""The node: reads meter frames from the P1 port, and sends them over the radio."""

from p1link import packets
from p1link.framing import OVERSIZE, Fault, Framer
from p1link.radio import Radio
from p1link.session import Handshake
from p1node.carrier import CarrierSense
from p1node.config import NodeConfig
from p1node.health import Health
from p1node.led import FINE, NO_GATEWAY, NO_METER_DATA
from p1node.uplink import Uplink

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    from p1link.parity import PortFramer

    class UART(Protocol):
        """What the node uses of `busio.UART`, or of a simulation's model of it."""

        @property
        def in_waiting(self) -> int: ...

        def read(self, nbytes: int) -> bytes | None: ...


_READ_BYTES = 1024


class Node:
    def __init__(
        self,
        config: NodeConfig,
        open_uart: "Callable[[], UART]",
        radio: Radio,
        clock: "Callable[[], int]",
        random_bytes: "Callable[[int], bytes]",
        reset_cause: str,
    ) -> None:
        now = clock()
        self._radio = radio
        self._clock = clock
        self._serial_format = config.serial_format
        self._framer = self._new_framer()
        self._flush_at: int | None = None
        self._health = Health(reset_cause, now)
        handshake = Handshake(config.node, config.link_key)
        carrier = CarrierSense(radio)
        self.uplink = Uplink(handshake, config.radio, self._health, carrier, random_bytes, now)
        self._tuned = self.uplink.settings
        # The UART comes last, since its buffer takes whatever memory can still be spared.
        self.uart = open_uart()

    def step(self) -> None:
        """Runs one pass of the main loop. Sending blocks, so it comes last."""
        self._read_meter(self._clock())
        self._radio.maintain(self._clock())
        reception = self._radio.receive() if self.uplink.awaits_reply else None
        if reception is not None:
            self.uplink.receive(reception.packet, self._clock())
        self._tune()
        packet = self.uplink.poll(self._clock())
        if packet is not None:
            self._radio.send(packet)
        self._tune()

    def blink_code(self) -> int:
        """Returns the LED's blink code. A meter fault takes priority: it can be fixed on site."""
        if self._health.meter_state(self._clock()) != packets.METER_TALKING:
            return NO_METER_DATA
        return FINE if self.uplink.is_connected else NO_GATEWAY

    def _tune(self) -> None:
        if self.uplink.settings is not self._tuned:
            self._tuned = self.uplink.settings
            self._radio.tune(self._tuned)

    def _read_meter(self, now: int) -> None:
        # Only the bytes already buffered are read, so that an endless stream cannot starve the
        # radio and the watchdog.
        waiting = self.uart.in_waiting
        if waiting:
            self._health.saw_bytes(now)
        elif self._flush_at is not None and now >= self._flush_at:
            self._flush_at = None
            self._take(self._framer.flush(), now)
        for offset in range(0, waiting, _READ_BYTES):
            self._take(self._read_frames(min(waiting - offset, _READ_BYTES)), now)
            self._flush_at = now + self._framer.silence_ms

    def _new_framer(self) -> "Framer | PortFramer":
        if not self._serial_format.has_parity_in_bit_7:
            return Framer()
        from p1link.parity import PortFramer  # Imported late to save heap on other nodes.

        return PortFramer(self._serial_format)

    def _read_frames(self, byte_count: int) -> list[bytes | Fault]:
        try:
            return self._framer.feed(self.uart.read(byte_count) or b"")
        except MemoryError:  # Drop only this frame. A restart would also lose the one being sent.
            self._framer = self._new_framer()
            return [Fault(OVERSIZE, b"")]

    def _take(self, found: list[bytes | Fault], now: int) -> None:
        for item in found:
            if isinstance(item, Fault):
                self._health.saw_fault(item)
            else:
                self._health.saw_frame(now)
                self.uplink.backlog.add(item, now)
