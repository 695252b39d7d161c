"""Runs Adafruit's real RFM9x radio driver against a simulated SX1276 chip."""

import os
from functools import cache
from typing import Any

from p1link.radio import Radio
from p1link.settings import RadioSettings
from p1sim.sx1276 import SX1276

# The radio driver imports Adafruit's Blinka, which demands GPIO libraries when it detects a
# Raspberry Pi. The simulation uses no pins, so these variables make Blinka assume a plain PC.
_NO_PINS = {"BLINKA_FORCECHIP": "GENERIC_X86", "BLINKA_FORCEBOARD": "GENERIC_LINUX_PC"}


def modelled_radio(chip: SX1276, settings: RadioSettings) -> Radio:
    megahertz = settings.frequency_khz / 1000
    return Radio(lambda: _driver()(chip, chip.select, chip.reset, megahertz), settings)


@cache
def _driver() -> Any:
    os.environ.update(_NO_PINS)
    from adafruit_rfm9x import RFM9x

    return RFM9x
