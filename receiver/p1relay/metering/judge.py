"""Dates each reading, checks its registers for plausibility, and says when to save the totals."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from p1relay.decoding.reading.reading import Fields, Reading
from p1relay.metering.samples import (
    REGISTER_UNITS,
    StatedRegister,
    channel_of,
    medium_of,
    register_name,
    registers_in,
    seconds_of,
    submeters,
)
from p1relay.metering.saved_state import MeteringState
from p1relay.metering.timekeeper import Clocks, DateBasis, Moment, Timekeeper
from p1relay.metering.token_bucket import TokenBucket
from p1relay.metering.totals import AcceptedCount

# Save the totals whenever a register has risen by this much, in its own unit. Replacing a meter may
# cut the gateway's power, and any unsaved rise of the old meter is then lost for good.
_SAVED_AFTER_RISE = Decimal("0.05")
# To spare the SD card, a rising register may trigger 200 saves in a burst, then one per 2 minutes.
_RISE_INTERVAL_S, _RISE_BURST = 120, 200
_SAVED_EVERY_S = 300
_JUDGED_FIELDS = {*REGISTER_UNITS, "mbus", "timestamp"}

# Any client of the broker can retain any bytes on our topics.
_JUNK_ERRORS = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError


class Judgement(NamedTuple):
    # If the meter spreads its fields over several frames, this reading includes the unexpired
    # fields of the earlier frames.
    reading: Reading
    moment: Moment | None = None  # None if the reading has neither a time nor a register
    accepted: Sequence[AcceptedCount] = ()
    newly_doubted: Sequence[str] = ()  # the registers whose values have just become implausible
    # whether to save `Judge.state` with the reading, before publishing
    must_save: bool = False


class Judge:
    """Dates one meter's readings, and checks their register values for plausibility.

    Pass `is_live=False` if the readings come from a recording.
    """

    def __init__(self, state: MeteringState, is_live: bool = True) -> None:
        self.state = state
        self._timekeeper = Timekeeper(state.clock_state, is_live)
        self._gaps_before_this_run = state.clock_state.unknown_gaps
        self._rise_saves = TokenBucket(_RISE_INTERVAL_S, _RISE_BURST)
        self._saved_counts: dict[str, Decimal] = {}
        self._saved_at = -math.inf

    def judge(self, reading: Reading, wall: float, steady: float) -> Judgement:
        """Dates a reading, and checks its register values for plausibility.

        `wall` and `steady` are the gateway's Unix time and monotonic time when the reading arrived.
        """
        lists, totals = self.state.lists, self.state.totals
        merged, fields = reading, reading.fields
        if reading.is_binary:  # Only binary DLMS meters spread their fields over several frames.
            merged = lists.merge(reading, steady)
            # A meter's frames may carry different identifiers, so use the one that `merge` chose.
            if "meter_id" in merged.fields:
                fields = fields | {"meter_id": merged.fields["meter_id"]}
            # Accept each register's first value at once, since confirming an hourly value would
            # take hours. Confirmation exists to protect totals that release 0.1 published, and that
            # release could not read binary meters.
            totals.is_cautious = False
        totals.note_power(fields)
        judgement = Judgement(merged)
        if not _JUDGED_FIELDS.isdisjoint(fields):
            judgement = self._decide(merged, fields, Clocks(seconds_of(fields), wall, steady))
        has_rare_news = reading.is_binary and lists.has_rare_news
        if judgement.must_save or has_rare_news or self._is_save_due(judgement.accepted, steady):
            self._saved_at = steady
            self._saved_counts |= {each.name: each.sample.value for each in judgement.accepted}
            return judgement._replace(must_save=True)
        return judgement

    def _decide(self, merged: Reading, fields: Fields, clocks: Clocks) -> Judgement:
        totals, clock_state = self.state.totals, self.state.clock_state
        doubted_before, gaps_before = totals.doubted, (clock_state.epoch, clock_state.unknown_gaps)
        moment = self._timekeeper.date(clocks, str(fields.get("meter_id") or ""))
        if moment.redating:
            totals.redate(moment.redating)
        accepted = totals.check(list(registers_in(fields, moment, self.state.scale)))
        doubted = [name for name in totals.doubted if name not in doubted_before]
        has_time_jumped = moment.redating or gaps_before != (moment.epoch, moment.unknown_gaps)
        must_save = has_time_jumped or doubted or any(each.is_first for each in accepted)
        return Judgement(merged, moment, accepted, doubted, bool(must_save))

    def message(self, fields: Fields) -> Fields:
        """Builds the MQTT message for Home Assistant, with totals in place of raw register values.

        A total stays continuous when the meter is replaced. Registers that this reading lacks are
        included too, because Home Assistant restarts a sensor's sum after ten days without a value.
        """
        state = self.state
        totals = state.totals.to_give_out([name for name in fields if state.lists.is_rare(name)])
        message = {name: None if name in REGISTER_UNITS else fields[name] for name in fields}
        channels = {
            register_name(each): {**each, "type": medium_of(each), "value": None}
            for each in submeters(fields)
        }
        for name, total in totals.items():
            if channel := channel_of(name):
                absent = {"channel": channel[0], "type": channel[1]}
                channels.setdefault(name, absent)["value"] = total
            else:
                message[name] = total
        message |= {"mbus": list(channels.values()), "offsets": state.totals.offsets}
        return message | ({"ct_ratio": state.scale.ct_ratio} if state.scale.ct_ratio > 1 else {})

    def inherit(self, totals: bytes | None, counts: bytes | None) -> None:
        """Continues from the totals that Home Assistant last received. Call it before publishing.

        Both arguments are retained MQTT payloads: `totals` is our last message to Home Assistant,
        and `counts` is the last raw reading. Release 0.1 gave Home Assistant raw readings, so
        `counts` is used after an upgrade from that release.
        """
        state = self.state
        if text := totals or (counts if state.is_new else None):
            with suppress(*_JUNK_ERRORS):
                given, offsets = self._read_message(json.loads(text, parse_float=Decimal))
                state.totals.inherit(given, offsets, state.is_new)
        state.is_new = False

    def _read_message(self, message: Any) -> tuple[list[StatedRegister], dict[str, Decimal]]:
        """Returns the registers and their offsets from a retained MQTT message.

        A register's offset is its published total minus the value that the meter showed.
        """
        time = int(datetime.fromisoformat(message["received"]).timestamp())
        age_s = self._timekeeper.age_at(time)
        moment = Moment(time, DateBasis.ONE_CLOCK, 0, age_s, self._gaps_before_this_run, 0)
        scale = self.state.scale._replace(ct_ratio=int(message.get("ct_ratio", 1)))
        offsets = {name: Decimal(each) for name, each in message.get("offsets", {}).items()}
        return list(registers_in(message, moment, scale)), offsets

    def _is_save_due(self, accepted: Sequence[AcceptedCount], steady: float) -> bool:
        saved = self._saved_counts
        if steady - self._saved_at >= _SAVED_EVERY_S or any(
            each.name not in saved for each in accepted
        ):
            return True
        if self._rise_saves.wait_s(steady) or all(
            each.sample.value - saved[each.name] < _SAVED_AFTER_RISE for each in accepted
        ):
            return False
        self._rise_saves.take(steady)
        return True
