"""Switches a Raspberry Pi's SPI bus on for the LoRa bonnet."""

import os
from pathlib import Path

DEVICE = Path("/dev/spidev0.0")
_SPI_ON = "dtparam=spi=on"
# The kernel would otherwise hold the chip-select pin, which the radio's driver works itself.
_NO_CHIP_SELECTS = "dtoverlay=spi0-0cs"


def missing_lines(boot_config: Path) -> list[str]:
    """The lines that a Pi's config.txt lacks. Only a Pi has that file."""
    if not boot_config.exists():
        return []
    in_force: set[str] = set()
    is_for_every_model = True
    for line in map(str.strip, boot_config.read_text(errors="replace").splitlines()):
        if line.startswith("["):
            is_for_every_model = line == "[all]"
        elif line == "dtparam=spi=off":
            in_force.discard(_SPI_ON)
        elif is_for_every_model:
            in_force.add(line)
    return [line for line in (_SPI_ON, _NO_CHIP_SELECTS) if line not in in_force]


def switch_on(boot_config: Path) -> bool:
    """Returns whether the file had to be changed. It is only added to, since the Pi boots by it."""
    if not (lines := missing_lines(boot_config)):
        return False
    with boot_config.open("a") as file:
        file.write("\n".join(["", "[all]", "# For p1relay's LoRa bonnet", *lines, ""]))
        file.flush()
        os.fsync(file.fileno())
    return True
