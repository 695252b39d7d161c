"""Advises on the spreading factor and transmit power, based on a LoRa node's link margin."""

from collections.abc import Sequence
from statistics import median

from p1link.settings import RadioSettings
from p1relay.config.legal import FULL_POWER_DBM, allows_full_power
from p1relay.doctor.check import Verdict
from p1relay.health import faults
from p1relay.health.phrases import grade_of
from p1relay.link.events import BEYOND_REACH, LinkReport
from p1relay.link.quality import SENSITIVITY_DBM, margin_db

_RESERVE_DB = 10
# With spreading_factor = "auto", a small link margin is enough, because the gateway switches to a
# higher spreading factor when the signal weakens.
_RESERVE_UNDER_AUTO_DB = 2
_SLOWEST_GOOD_FACTOR = 10
_NOTABLE_DEFICIT_DB = 3


def judge_margin(reports: Sequence[LinkReport], settings: RadioSettings) -> tuple[Verdict, str]:
    """Judges the median link margin in `reports`, and advises the user.

    Uplink and downlink can differ, so the smaller of their two margins is used.
    """
    last = reports[-1]
    in_use = last.spreading_factor or settings.spreading_factor
    deficit_db = margin_db(last.rssi_dbm, last.snr_db, in_use) - last.margin_db
    margins = {
        factor: median(margin_db(each.rssi_dbm, each.snr_db, factor) for each in reports)
        - deficit_db
        for factor in SENSITIVITY_DBM
    }
    message = f"{round(margins[in_use])} dB, {grade_of(margins[in_use]).word}"
    if last.is_rate_auto:
        message += f", at SF{in_use}, which the gateway chose"
        is_fine = in_use <= _SLOWEST_GOOD_FACTOR and margins[in_use] >= _RESERVE_UNDER_AUTO_DB
    else:
        message += _about_a_fixed_rate(margins, in_use, settings)
        is_fine = margins[in_use] >= _RESERVE_DB
    if deficit_db >= _NOTABLE_DEFICIT_DB:
        message += (
            f"; the node hears about {deficit_db:.0f} dB worse than the gateway does, so keep its "
            "antenna away from the meter and from power supplies"
        )
    if is_fine:
        return Verdict.OK, message
    return Verdict.WARN, _with_remedies(f"{message}; a slow rate costs readings", settings)


def beyond_reach(node: int | None, settings: RadioSettings) -> str:
    return _with_remedies(BEYOND_REACH.format(node=node), settings)


def _about_a_fixed_rate(margins: dict[int, float], in_use: int, settings: RadioSettings) -> str:
    if settings.is_auto:
        return (
            f", at SF{in_use}, where a node with a fixed rate holds the gateway; "
            "run `p1relay node install` for every node to let it choose"
        )
    best = next((factor for factor in margins if margins[factor] >= _RESERVE_DB), max(margins))
    if best == in_use:
        return f"; SF{in_use} suits it"
    return (
        f"; SF{best} suits it better than SF{in_use}: set spreading_factor = {best} or "
        '"auto", and run `p1relay node install` again'
    )


def _with_remedies(problem: str, settings: RadioSettings) -> str:
    message = faults.WEAK_SIGNAL.explain(problem)
    if settings.power_dbm < FULL_POWER_DBM and allows_full_power(settings):
        message += (
            f"; for {FULL_POWER_DBM - settings.power_dbm} dB more, set power_dbm = "
            f"{FULL_POWER_DBM}, which this band allows, and run `p1relay node install` again"
        )
    return message
