"""Models a LoRa packet's time on air, and how much noise and interference the packet survives."""

import math
from dataclasses import dataclass

NOISE_DBM = -117  # the thermal noise in a 125 kHz channel, plus the receiver's 6 dB noise figure

# The signal-to-interference ratio, in dB, that a packet needs to survive a collision. The row is
# the packet's spreading factor (7 to 12), and the column is the interferer's. The values come from
# the FLoRa simulator, but we raised the diagonal from 1 dB to the 6 dB that real receivers need.
_CAPTURE_DB = (
    (6, -8, -9, -9, -9, -9),
    (-11, 6, -11, -12, -13, -13),
    (-15, -13, 6, -13, -14, -15),
    (-19, -18, -17, 6, -17, -18),
    (-22, -22, -21, -20, 6, -20),
    (-25, -25, -25, -24, -23, 6),
)
# The symbol error rate at the lowest SNR that the radio can demodulate. With this rate, 64-byte SF7
# packets have a loss of 50% at that SNR, and of about 1% at the datasheet's sensitivity limit.
_SYMBOL_ERRORS_AT_LIMIT = 0.0065
_DECADES_PER_DB = 1.2
_DETECTION_SYMBOLS = 5


@dataclass(frozen=True)
class Modulation:
    frequency_hz: float
    bandwidth_hz: int
    spreading_factor: int
    coding_rate: int = 5  # the denominator of the coding rate, so 5 means 4/5
    preamble_symbols: int = 8
    has_header: bool = True
    has_crc: bool = True
    low_data_rate: bool = False
    sync_word: int = 0x12

    @property
    def symbol_us(self) -> float:
        return 1e6 * (1 << self.spreading_factor) / self.bandwidth_hz

    @property
    def detection_us(self) -> int:
        """How much of the preamble a receiver needs to lock onto a packet."""
        return round(_DETECTION_SYMBOLS * self.symbol_us)

    def time_on_air_us(self, size: int) -> int:
        """Returns the time on air of a packet with `size` bytes of payload.

        This uses the SX1276 datasheet's general formula, so that it is an independent check on the
        calculation in `p1link.airtime`.
        """
        factor = self.spreading_factor
        bits = 8 * size - 4 * factor + 28 + 16 * self.has_crc - 20 * (not self.has_header)
        blocks = max(math.ceil(bits / (4 * (factor - 2 * self.low_data_rate))), 0)
        return round((self.preamble_symbols + 12.25 + blocks * self.coding_rate) * self.symbol_us)

    def margin_db(self, snr_db: float) -> float:
        """Returns how far `snr_db` lies above the lowest SNR that the radio can demodulate.

        That lowest SNR is -7.5 dB at SF7, and falls by 2.5 dB with each higher spreading factor.
        """
        return snr_db - (10 - 2.5 * self.spreading_factor)

    def chance_of_no_error(self, margin_db: float, duration_us: int) -> float:
        errors = _SYMBOL_ERRORS_AT_LIMIT * 10 ** (-_DECADES_PER_DB * margin_db)
        return math.exp(-errors * duration_us / self.symbol_us)

    def capture_db(self, interferer: "Modulation") -> int:
        return _CAPTURE_DB[self.spreading_factor - 7][interferer.spreading_factor - 7]

    def overlaps(self, other: "Modulation") -> bool:
        apart_hz = abs(self.frequency_hz - other.frequency_hz)
        return apart_hz < (self.bandwidth_hz + other.bandwidth_hz) / 2

    def is_understood_by(self, receiver: "Modulation") -> bool:
        return (
            self.spreading_factor == receiver.spreading_factor
            and abs(self.frequency_hz - receiver.frequency_hz) <= self.bandwidth_hz / 4
            and self.bandwidth_hz == receiver.bandwidth_hz
            and self.has_header == receiver.has_header
            and self.sync_word == receiver.sync_word
            and self.low_data_rate == receiver.low_data_rate
            and (self.low_data_rate or self.symbol_us <= 16_000)
        )
