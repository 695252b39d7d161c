"""Models the SX1276 in LoRa mode as its driver sees it: registers over SPI, and a reset pin.

Pass an `SX1276` to the real driver as its SPI bus, with `select` and `reset` as its pins.
"""

from collections.abc import Callable

from p1sim.air import Air, Transmission
from p1sim.clock import DeviceClock
from p1sim.modulation import Modulation

FIFO, OP_MODE, FREQUENCY, PA_CONFIG = 0x00, 0x01, 0x06, 0x09
FIFO_POINTER, TX_BASE, RX_BASE, RX_CURRENT = 0x0D, 0x0E, 0x0F, 0x10
IRQ_FLAGS, RX_LENGTH, PACKET_SNR, PACKET_RSSI = 0x12, 0x13, 0x19, 0x1A
MODEM_1, MODEM_2, PREAMBLE, TX_LENGTH, MODEM_3 = 0x1D, 0x1E, 0x20, 0x22, 0x26
MODEM_STATUS, RSSI = 0x18, 0x1B
SYNC_WORD, VERSION, PA_DAC = 0x39, 0x42, 0x4D

SLEEP, STANDBY, TRANSMIT, RECEIVE = 0, 1, 3, 5
_MODE, _LOW_FREQUENCY, _LORA = 0x07, 0x08, 0x80
_TX_DONE, _CRC_ERROR, _RX_DONE = 0x08, 0x20, 0x40
_SIGNAL_DETECTED_AND_SYNCHRONIZED, _MODEM_CLEAR = 0x03, 0x10
_WRITE = 0x80

_AFTER_RESET = {
    OP_MODE: _LOW_FREQUENCY | STANDBY,
    FREQUENCY: 0x6C,
    FREQUENCY + 1: 0x80,
    PA_CONFIG: 0x4F,
    TX_BASE: 0x80,
    MODEM_1: 0x72,
    MODEM_2: 0x70,
    PREAMBLE + 1: 8,
    TX_LENGTH: 1,
    SYNC_WORD: 0x12,
    VERSION: 0x12,
    PA_DAC: 0x84,
}
_BANDWIDTHS_HZ = (7800, 10400, 15600, 20800, 31250, 41700, 62500, 125000, 250000, 500000)
_FREQUENCY_STEP_HZ = 32e6 / 2**19
_LOWEST_SNR_DB = -32  # The register holds quarters of a dB in a signed byte.
_HIGHEST_SNR_DB = 5  # Some real chips report no more than 5 or 6 dB, however strong the signal.
# The chip has two RF outputs, but LoRa modules connect only PA_BOOST to the antenna. If the driver
# selects the other output (RFO), only this much power leaks out.
_UNCONNECTED_PIN_DBM = -40
_SETTLING_US = 1000  # the delay between entering receive mode and being able to receive
_RSSI_LAG_US = 1000
_TRANSMIT_POLL_US = 250_000


class Pin:
    def __init__(self, on_low: Callable[[], None]) -> None:
        self._on_low = on_low
        self._value = True

    def switch_to_output(self, value: bool = False) -> None:
        self.value = value

    @property
    def value(self) -> bool:
        return self._value

    @value.setter
    def value(self, value: bool) -> None:
        self._value = value
        if not value:
            self._on_low()


class SX1276:
    def __init__(self, name: str, air: Air, clock: DeviceClock) -> None:
        self.name = name
        self.on_packet: Callable[[], None] = lambda: None
        self.select = Pin(self._begin_transaction)
        self.reset = Pin(self.power_cycle)
        self.registers = bytearray(0x80)
        self._air = air
        self._clock = clock
        self._fifo = bytearray(256)
        self._address: int | None = None
        self._sending: Transmission | None = None
        self._listening_since_us = 0
        # The modulation is latched when the chip enters receive mode.
        self._listening_with: Modulation | None = None
        self._locked_onto: Transmission | None = None
        self.power_cycle()
        air.join(self)

    def power_cycle(self) -> None:
        self._stop_sending()
        self._listening_with = self._locked_onto = None
        self.registers[:] = bytes(_AFTER_RESET.get(address, 0) for address in range(0x80))

    def try_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        """Does nothing, because the radio is the only device on this modelled SPI bus."""

    def configure(self, **_: int) -> None:
        """Ignores the SPI settings, because the model works at any clock rate."""

    def write(self, buffer: bytes, *, start: int = 0, end: int | None = None) -> None:
        for byte in buffer[start:end]:
            if self._address is None:
                self._address = byte
            elif self._address == _WRITE | FIFO:
                self._fifo[self._step_fifo_pointer()] = byte
            elif self._address & _WRITE:
                self._write_register(self._address & ~_WRITE, byte)
                self._address += 1

    def readinto(self, buffer: bytearray, *, start: int = 0, end: int | None = None) -> None:
        assert self._address is not None
        for index in range(start, len(buffer) if end is None else end):
            if self._address == FIFO:
                buffer[index] = self._fifo[self._step_fifo_pointer()]
            else:
                buffer[index] = self._read_register(self._address)
                self._address += 1

    def detect(self, transmission: Transmission) -> None:
        """Locks onto an arriving packet, if the chip is listening and can detect its preamble.

        A chip that is already receiving a packet ignores a later packet, however strong.
        """
        if (
            self._listening_with is not None
            and self._listening_since_us + _SETTLING_US <= transmission.start_us
            and not self._is_receiving(transmission.start_us + transmission.modulation.detection_us)
            and transmission.modulation.is_understood_by(self._listening_with)
            and self._air.is_detectable(transmission, self.name)
        ):
            self._locked_onto = transmission

    def hear(self, transmission: Transmission) -> bool:
        if transmission is not self._locked_onto:
            return False
        registers, air = self.registers, self._air
        is_intact = air.survives(transmission, self.name)
        payload = transmission.payload
        if not is_intact:
            payload = payload[:-1] + bytes([payload[-1] ^ 0xFF])
            registers[IRQ_FLAGS] |= _CRC_ERROR * transmission.modulation.has_crc
        base = registers[RX_BASE]
        self._fifo[base : base + len(payload)] = payload
        if len(self._fifo) > 256:  # the FIFO is a 256-byte ring buffer
            self._fifo = self._fifo[256:] + self._fifo[len(self._fifo) - 256 : 256]
        snr_db = air.sinr_db(transmission, self.name)
        registers[RX_CURRENT], registers[RX_LENGTH] = base, len(payload)
        registers[PACKET_SNR] = round(4 * min(max(snr_db, _LOWEST_SNR_DB), _HIGHEST_SNR_DB)) & 0xFF
        # If noise and interference are stronger than the signal, the RSSI shows their power.
        registers[PACKET_RSSI] = self._rssi(air.level_dbm(transmission, self.name) - min(snr_db, 0))
        registers[IRQ_FLAGS] |= _RX_DONE
        self.on_packet()
        return is_intact

    def modulation(self) -> Modulation:
        registers = self.registers
        return Modulation(
            frequency_hz=int.from_bytes(registers[FREQUENCY : FREQUENCY + 3]) * _FREQUENCY_STEP_HZ,
            bandwidth_hz=_BANDWIDTHS_HZ[registers[MODEM_1] >> 4],
            spreading_factor=registers[MODEM_2] >> 4,
            coding_rate=4 + (registers[MODEM_1] >> 1 & 7),
            preamble_symbols=int.from_bytes(registers[PREAMBLE : PREAMBLE + 2]),
            has_header=not registers[MODEM_1] & 0x01,
            has_crc=bool(registers[MODEM_2] & 0x04),
            low_data_rate=bool(registers[MODEM_3] & 0x08),
            sync_word=registers[SYNC_WORD],
        )

    def power_dbm(self) -> float:
        if not self.registers[PA_CONFIG] & 0x80:
            return _UNCONNECTED_PIN_DBM
        is_boosted = self.registers[PA_DAC] & 7 == 7
        return 2 + (self.registers[PA_CONFIG] & 0x0F) + 3 * is_boosted

    def _is_receiving(self, time_us: int) -> bool:
        return self._locked_onto is not None and time_us < self._locked_onto.end_us

    def _rssi(self, level_dbm: float) -> int:
        offset_db = 164 if self.registers[OP_MODE] & _LOW_FREQUENCY else 157
        return min(max(round(level_dbm) + offset_db, 0), 255)

    def _sense(self, address: int) -> int:
        """Reads RegRssiValue or RegModemStat, which are valid only in receive mode."""
        now_us, listening_with = self._clock.now_us, self._listening_with
        if listening_with is None or now_us < self._listening_since_us + _SETTLING_US:
            return 0 if address == RSSI else _MODEM_CLEAR
        if address == RSSI:
            level_dbm = self._air.channel_dbm(self.name, listening_with, now_us - _RSSI_LAG_US)
            return self._rssi(level_dbm)
        return _SIGNAL_DETECTED_AND_SYNCHRONIZED if self._is_receiving(now_us) else _MODEM_CLEAR

    def _begin_transaction(self) -> None:
        self._address = None

    def _step_fifo_pointer(self) -> int:
        pointer = self.registers[FIFO_POINTER]
        self.registers[FIFO_POINTER] = (pointer + 1) & 0xFF
        return pointer

    def _read_register(self, address: int) -> int:
        if address in (RSSI, MODEM_STATUS):
            return self._sense(address)
        sending = self._sending
        if sending is not None and self._clock.now_us >= sending.end_us:
            self._sending = None
            self.registers[IRQ_FLAGS] |= _TX_DONE
            self.registers[OP_MODE] = self.registers[OP_MODE] & ~_MODE | STANDBY
        # The driver polls IRQ_FLAGS in a tight loop while it transmits. Each read advances the
        # simulated time, or the transmission would never end.
        elif sending is not None and address == IRQ_FLAGS:
            self._clock.block_until(min(self._clock.now_us + _TRANSMIT_POLL_US, sending.end_us))
        return self.registers[address]

    def _write_register(self, address: int, value: int) -> None:
        if address == IRQ_FLAGS:
            self.registers[IRQ_FLAGS] &= ~value
        elif address == OP_MODE:
            self._set_mode(value)
        elif address != VERSION:
            self.registers[address] = value

    def _set_mode(self, value: int) -> None:
        before = self.registers[OP_MODE]
        # The chip can switch between FSK and LoRa only while it is in sleep mode.
        if before & _MODE != SLEEP:
            value = value & ~_LORA | before & _LORA
        self.registers[OP_MODE] = value
        if value & _MODE == before & _MODE:
            return
        self._stop_sending()
        self._listening_since_us, self._locked_onto = self._clock.now_us, None
        is_listening = value & (_LORA | _MODE) == _LORA | RECEIVE
        self._listening_with = self.modulation() if is_listening else None
        if value & (_LORA | _MODE) == _LORA | TRANSMIT:
            self._start_sending()

    def _start_sending(self) -> None:
        base, length = self.registers[TX_BASE], self.registers[TX_LENGTH]
        payload = bytes((self._fifo * 2)[base : base + length])
        modulation, now_us = self.modulation(), self._clock.now_us
        end_us = now_us + modulation.time_on_air_us(length)
        self._sending = Transmission(
            self.name, payload, modulation, self.power_dbm(), now_us, end_us
        )
        self._air.transmit(self._sending)

    def _stop_sending(self) -> None:
        if self._sending is not None and self._clock.now_us < self._sending.end_us:
            self._sending.is_damaged = True
        self._sending = None
