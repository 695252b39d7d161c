"""Sets up the RFM9x driver for the link, and restarts the chip when it misbehaves.

All workarounds for the driver's quirks are in this module.
"""

import time

from micropython import const

from p1link import airtime
from p1link.packets import HEADER_SIZE
from p1link.settings import LONGEST_PACKET_US, RadioSettings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from adafruit_rfm9x import RFM9x

POLL_MS = 10
CHECK_EVERY_MS = 5_000
# A chip can stop receiving although all its registers are right. Only a reset cures that.
_RESET_IF_QUIET_MS = const(20 * 60_000)

_DRIVER_POWER_OFFSET_DB = const(3)  # The driver's `tx_power = N` puts out N - 3 dBm.
_STANDBY = const(1)
_RECEIVING = const(5)
_MODE_SETTLES_MS = const(5)
_LNA_BOOST_ON = const(0b11)
_HIGH_BAND_FROM_KHZ = const(779_000)
# The driver has no public call for these registers.
_IRQ_FLAGS = const(0x12)
_MODEM_STATUS = const(0x18)
_RSSI = const(0x1B)
_SIGNAL_DETECTED = const(0x01)
_RSSI_OFFSET_DB = const(157)
_LOW_BAND_RSSI_OFFSET_DB = const(164)


class RadioError(Exception):
    """The chip does not answer as it should. The next `maintain` starts it afresh."""


class Reception:
    def __init__(self, packet: bytes, rssi_dbm: float, snr_db: float) -> None:
        self.packet = packet
        self.rssi_dbm = rssi_dbm
        self.snr_db = snr_db


class Radio:
    def __init__(self, open_driver: "Callable[[], RFM9x]", settings: RadioSettings) -> None:
        """`open_driver` makes a new driver object, which resets the chip."""
        self._open_driver = open_driver
        self._settings = settings
        self._driver: RFM9x = None
        self._configuration: tuple[float, ...] = ()
        self._checked_at = 0
        self._heard_at = 0

    def maintain(self, now: int) -> None:
        """Starts the chip, or restarts it if it lost its settings. Call before any other method."""
        if self._driver is not None and now - self._checked_at >= CHECK_EVERY_MS:
            self._checked_at = now
            is_quiet = now - self._heard_at >= _RESET_IF_QUIET_MS
            if is_quiet or self._read_configuration() != self._configuration:
                self._driver = None
        if self._driver is None:
            self._start()
            self._checked_at = self._heard_at = now

    def tune(self, settings: RadioSettings) -> None:
        """Switches to new settings. A packet that is arriving or unread is lost."""
        self._settings = settings
        if self._driver is None:
            return
        if self._read_configuration() != self._configuration:
            self._start()
        else:
            self._driver.idle()
            # The driver rewrites the mode's register to tune, and would write a stale mode back.
            _await_mode(self._driver, _STANDBY)
            self._listen()

    def level_dbm(self) -> int:
        """Returns the channel's present RSSI, noise included."""
        is_low_band = self._settings.frequency_khz < _HIGH_BAND_FROM_KHZ
        offset_db = _LOW_BAND_RSSI_OFFSET_DB if is_low_band else _RSSI_OFFSET_DB
        return self._read_register(_RSSI) - offset_db

    def is_receiving(self) -> bool:
        """Whether a packet at our spreading factor is arriving, even one below the noise floor."""
        return bool(self._read_register(_MODEM_STATUS) & _SIGNAL_DETECTED)

    def has_packet(self) -> bool:
        """Whether a packet, perhaps a damaged one, has arrived since the last `receive`."""
        return bool(self._driver.rx_done())

    def receive(self) -> Reception | None:
        """Returns the packet that has arrived, or None. It avoids the driver's busy-wait."""
        driver = self._driver
        packet = driver.receive(timeout=0, with_header=True) if self.has_packet() else None
        if packet is None:
            return None
        self._heard_at = self._checked_at
        # LoRa can decode a packet that is weaker than the noise. The chip's RSSI then measures the
        # noise, so add the negative SNR to get the packet's own level.
        return Reception(bytes(packet), driver.last_rssi + min(driver.last_snr, 0), driver.last_snr)

    def send(self, packet: bytes) -> None:
        """Blocks for the packet's time on air, and leaves the chip listening."""
        # A chip that has just lost its settings would send on its default frequency.
        if self._read_configuration() != self._configuration:
            self._start()
        sent = self._driver.send(
            packet[HEADER_SIZE:],
            destination=packet[0],
            node=packet[1],
            identifier=packet[2],
            flags=packet[3],
            keep_listening=True,
        )
        if not sent:
            self._driver = None
            raise RadioError("the radio did not finish sending")

    def _start(self) -> None:
        self._driver = None
        try:
            driver = self._open_driver()
        except RuntimeError as error:
            raise RadioError(f"the radio does not start: {error}") from None
        driver.signal_bandwidth = airtime.BANDWIDTH_KHZ * 1000
        driver.coding_rate = airtime.CODING_RATE
        driver.preamble_length = airtime.PREAMBLE_SYMBOLS
        driver.enable_crc = True
        driver.auto_agc = True
        driver.lna_boost_hf = _LNA_BOOST_ON
        driver.xmit_timeout = LONGEST_PACKET_US / 1_000_000 + 1
        self._driver = driver
        self._listen()

    def _listen(self) -> None:
        """Applies the settings to a chip in standby, and starts it receiving."""
        driver, settings = self._driver, self._settings
        self._driver = None  # If anything below fails, the next `maintain` restarts the chip.
        driver.frequency_mhz = settings.frequency_khz / 1000
        driver.low_frequency_mode = settings.frequency_khz < _HIGH_BAND_FROM_KHZ
        driver.spreading_factor = settings.spreading_factor
        driver.low_datarate_optimize = airtime.is_low_data_rate(settings.spreading_factor)
        driver.tx_power = settings.power_dbm + _DRIVER_POWER_OFFSET_DB
        # Discard any unread packet, since it was received with the old settings.
        driver._write_u8(_IRQ_FLAGS, 0xFF)
        driver.listen()
        if not _await_mode(driver, _RECEIVING):
            raise RadioError("the radio does not start listening")
        self._driver = driver
        self._configuration = self._read_configuration()

    def _read_register(self, address: int) -> int:
        return int(self._driver._read_u8(address))

    def _read_configuration(self) -> tuple[float, ...]:
        driver = self._driver
        return (
            _await_mode(driver, _RECEIVING),
            driver.long_range_mode,
            driver.frequency_mhz,
            driver.spreading_factor,
            driver.tx_power,
        )


def _await_mode(driver: "RFM9x", mode: int) -> bool:
    """Returns whether the chip is in this mode. It can take milliseconds to show a new one."""
    for _ in range(_MODE_SETTLES_MS):
        if driver.operation_mode == mode:
            return True
        time.sleep(0.001)
    return bool(driver.operation_mode == mode)
