"""What a node's signal margin says about the spreading factor."""

from collections.abc import Sequence
from statistics import median

from p1link.settings import RadioSettings
from p1relay.doctor.check import Verdict
from p1relay.link.events import LinkReport
from p1relay.link.quality import SENSITIVITY_DBM, margin_db
from p1relay.status.phrases import grade_of

_RESERVE_DB = 10
# A gateway that chooses the rate needs little reserve, since it slows down when it must.
_RESERVE_UNDER_AUTO_DB = 2
_SLOWEST_GOOD_FACTOR = 10
_MOVE_AN_ANTENNA = "try a better place for either antenna"


def judge_margin(reports: Sequence[LinkReport], settings: RadioSettings) -> tuple[Verdict, str]:
    in_use = reports[-1].spreading_factor or settings.spreading_factor
    margins = {
        factor: median(margin_db(each.rssi_dbm, each.snr_db, factor) for each in reports)
        for factor in SENSITIVITY_DBM
    }
    message = f"{margins[in_use]:.0f} dB, {grade_of(margins[in_use]).word}"
    if reports[-1].is_rate_auto:
        message += f", at SF{in_use}, which the gateway chose"
        if in_use <= _SLOWEST_GOOD_FACTOR and margins[in_use] >= _RESERVE_UNDER_AUTO_DB:
            return Verdict.OK, message
        return Verdict.WARN, f"{message}; a slow rate costs readings, so {_MOVE_AN_ANTENNA}"
    best = next((factor for factor in margins if margins[factor] >= _RESERVE_DB), max(margins))
    if settings.is_auto:
        message += (
            f", at SF{in_use}, where a node with a fixed rate holds the gateway; "
            "run `p1relay node install` for every node to let it choose"
        )
    elif best == in_use:
        message += f"; SF{in_use} suits it"
    else:
        message += (
            f"; SF{best} suits it better than SF{in_use}: set spreading_factor = {best} or "
            '"auto", and run `p1relay node install` again'
        )
    if margins[in_use] >= _RESERVE_DB:
        return Verdict.OK, message
    return Verdict.WARN, f"{message}; a higher factor costs readings, so first {_MOVE_AN_ANTENNA}"
