"""Opens the Raspberry Pi's radio through Adafruit Blinka. Each error message gives a remedy."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from p1link.radio import Radio
from p1relay.config import RadioConfig
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files
from p1relay.service.host.locks import exclusive
from p1relay.service.sources.radio_errors import RadioUnavailableError

SPI_DEVICE = Path("/dev/spidev0.0")
_BOOT_CONFIG = "/boot/firmware/config.txt"
_KERNEL_CHIP_SELECTS = ("CE0", "CE1", "D7", "D8")


class RadioInUseError(RadioUnavailableError):
    def __init__(self) -> None:
        super().__init__(
            "another p1relay, probably the service, has the radio; "
            "`sudo systemctl stop p1relay` frees it"
        )


@contextmanager
def open_pi_radio(config: RadioConfig) -> Iterator[Radio]:
    """Claims the SPI bus and the pins, or raises RadioUnavailableError.

    The radio chip itself is not accessed until `Radio.maintain` is called.
    """
    with ExitStack() as held:
        try:
            board, digitalio, driver = _import_blinka()
            spi = _claim_bus(board, held)
            select = _claim_pin(board, digitalio, "cs_pin", config.cs_pin, held)
            reset = _claim_pin(board, digitalio, "reset_pin", config.reset_pin, held)
        except PermissionError:
            raise RadioUnavailableError(
                "no permission to use the radio's SPI bus or pins; "
                "add this user to the groups spi and gpio, and log in again"
            ) from None
        except (OSError, RuntimeError, ValueError) as error:
            reason = OUT_OF_FILES if is_out_of_files(error) else error
            raise RadioUnavailableError(f"Blinka cannot open the radio: {reason}") from None
        megahertz = config.settings.frequency_khz / 1000
        yield Radio(lambda: driver(spi, select, reset, megahertz), config.settings)


def _import_blinka() -> tuple[Any, Any, Any]:
    os.environ["BLINKA_SKIP_DEPENDENCY_CHECK"] = "1"  # Otherwise Blinka offers to run pip.
    try:
        import board

        board.SPI  # noqa: B018 - this raises AttributeError on a PC, which has no SPI bus
        import digitalio
        from adafruit_rfm9x import RFM9x
    except (NotImplementedError, AttributeError):
        raise RadioUnavailableError(
            "this machine is not a Raspberry Pi, and a meter with a node needs the Pi's LoRa "
            "bonnet or a USB radio; set [radio] serial for that, use serial for a P1 cable, or "
            "try `p1relay demo`, which needs no hardware"
        ) from None
    except (ImportError, RuntimeError) as error:
        if "gpiod" not in str(error):
            raise RadioUnavailableError(f"Blinka cannot start: {error}") from None
        raise RadioUnavailableError(
            "gpiod is missing, which the radio's pins need; install p1relay with its [pi] extra"
        ) from None
    return board, digitalio, RFM9x


def _claim_bus(board: Any, held: ExitStack) -> Any:
    try:
        # Lock the SPI device file rather than a separate lock file, since every user who may use
        # the radio can open the device file.
        held.enter_context(exclusive(SPI_DEVICE))
    except FileNotFoundError:
        raise RadioUnavailableError(
            f"SPI is switched off: there is no {SPI_DEVICE}; "
            f"add the line dtparam=spi=on to {_BOOT_CONFIG}, and reboot"
        ) from None
    except BlockingIOError:
        raise RadioInUseError from None
    spi = _bus(board)
    # An earlier error can leave the bus locked, and the driver would then wait for ever.
    spi.try_lock()
    spi.unlock()
    return spi


@cache
def _bus(board: Any) -> Any:
    """Opens the SPI bus once per process, since Blinka never closes it."""
    return _Bus(board.SPI())


class _Bus:
    """Wraps Blinka's SPI bus, so that `write` raises a plain OSError on a timeout, as reads do."""

    def __init__(self, spi: Any) -> None:
        self._spi = spi

    def __getattr__(self, name: str) -> Any:
        return getattr(self._spi, name)

    def write(self, buffer: bytes, **limits: int) -> None:
        try:
            self._spi.write(buffer, **limits)
        except Exception as error:  # Blinka's PureIO layer wraps the timeout in a bare Exception.
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            raise


def _claim_pin(board: Any, digitalio: Any, key: str, name: str, held: ExitStack) -> Any:
    if not hasattr(getattr(board, name, None), "id"):
        raise RadioUnavailableError(
            f'this board has no pin {name}; set [radio] {key} to one such as "D25" for GPIO 25'
        )
    try:
        pin = digitalio.DigitalInOut(getattr(board, name))
    except OSError as error:
        if error.errno != errno.EBUSY:
            raise
        raise RadioUnavailableError(
            f"chip-select clash: the kernel's SPI driver holds {name}; "
            f"add the line dtoverlay=spi0-0cs to {_BOOT_CONFIG}, and reboot"
            if name in _KERNEL_CHIP_SELECTS
            else f"another program or overlay holds {name}; free it, or change [radio] {key}"
        ) from None
    held.callback(_release, pin)
    return pin


def _release(pin: Any) -> None:
    with suppress(OSError):
        pin.deinit()
