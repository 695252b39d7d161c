"""Warns of radio settings that may break European regulations.

They are warnings rather than errors because the gateway cannot know which country it is in, and
because settings that an earlier release accepted must keep working.
"""

import math
from collections.abc import Iterator

from p1link.airtime import BANDWIDTH_KHZ
from p1link.settings import BANDS, RadioSettings, megahertz

# Above this transmit power, the SX1276's datasheet limits the duty cycle to 1%.
FULL_POWER_DBM = 17

# The radio crystal's worst-case frequency error, including tolerance, temperature and ageing.
_CRYSTAL_ERROR_PPM = 20
_PPM_PER_PERCENT = 10_000
_EUROPEAN_RANGES_KHZ = ((433_050, 434_790), (863_000, 870_000))
# ERC Recommendation 70-03 advises at most 0.72 s per transmission in bands with a 0.1% duty cycle.
_STRICTEST_DUTY_CYCLE_PPM, _ADVISED_PACKET_US = 1_000, 720_000


def allows_full_power(settings: RadioSettings) -> bool:
    """Whether both the user's `max_power_dbm` and the European band limits allow FULL_POWER_DBM."""
    if settings.max_power_dbm < FULL_POWER_DBM:
        return False
    return not _is_in_europe(settings) or any(
        power_dbm >= FULL_POWER_DBM for _, _, power_dbm, _ in _bands_around(settings)
    )


def legal_warnings(settings: RadioSettings) -> Iterator[str]:
    if not _is_in_europe(settings):
        return
    frequency, bands = megahertz(settings.frequency_khz), _bands_around(settings)
    if not bands:
        yield (
            f"a {BANDWIDTH_KHZ} kHz signal at {frequency} MHz does not lie wholly inside a "
            "European band, and is accepted only because of your own limits; in Europe, remove "
            "duty_cycle_percent and max_power_dbm, and choose another frequency"
        )
        return
    if not any(
        settings.max_power_dbm <= power_dbm and settings.duty_cycle_ppm <= duty_cycle_ppm
        for _, _, power_dbm, duty_cycle_ppm in bands
    ):
        allowed = " or ".join(_limits_in_words(*band[2:]) for band in bands)
        own = _limits_in_words(settings.max_power_dbm, settings.duty_cycle_ppm)
        yield (
            f"your own limits ({own}) exceed what Europe allows at {frequency} MHz ({allowed}); "
            "in Europe, remove duty_cycle_percent and max_power_dbm"
        )
    yield from _band_edge_warning(settings.frequency_khz, *bands[0][:2])
    longest_us = settings.longest_packet_us()
    if settings.duty_cycle_ppm <= _STRICTEST_DUTY_CYCLE_PPM and longest_us > _ADVISED_PACKET_US:
        yield (
            f"a packet at SF{settings.spreading_factor} can take {longest_us / 1e6:.1f} s, and "
            f"{_ADVISED_PACKET_US / 1e6} s is advised for this band; choose a lower "
            "spreading_factor, or another frequency"
        )


def _band_edge_warning(frequency_khz: int, low_khz: int, high_khz: int) -> Iterator[str]:
    spare_khz = min(frequency_khz - low_khz, high_khz - frequency_khz) - BANDWIDTH_KHZ / 2
    error_khz = frequency_khz * _CRYSTAL_ERROR_PPM / 1e6
    if spare_khz < error_khz:
        inset_khz = math.ceil(BANDWIDTH_KHZ / 2 + error_khz)
        yield (
            f"at {megahertz(frequency_khz)} MHz the signal ends {spare_khz:g} kHz from the edge of "
            f"its band, and a radio's crystal can be {error_khz:.0f} kHz off; choose a frequency "
            f"from {megahertz(low_khz + inset_khz)} to {megahertz(high_khz - inset_khz)} MHz"
        )


def _is_in_europe(settings: RadioSettings) -> bool:
    """Whether any part of the signal lies in the European 433 MHz or 868 MHz range."""
    half_khz = BANDWIDTH_KHZ / 2
    return any(
        low - half_khz < settings.frequency_khz < high + half_khz
        for low, high in _EUROPEAN_RANGES_KHZ
    )


def _bands_around(settings: RadioSettings) -> list[tuple[int, int, int, int]]:
    """Returns the rows of BANDS whose frequency range contains the signal's whole bandwidth."""
    half_khz = BANDWIDTH_KHZ / 2
    return [
        band for band in BANDS if band[0] + half_khz <= settings.frequency_khz <= band[1] - half_khz
    ]


def _limits_in_words(power_dbm: int, duty_cycle_ppm: int) -> str:
    return f"{duty_cycle_ppm / _PPM_PER_PERCENT:g}% at {power_dbm} dBm"
