"""Turns a decrypted binary DLMS message into the fields of a reading."""

from datetime import tzinfo

from p1relay.decoding.cosem import codes
from p1relay.decoding.cosem.axdr import MalformedError, Notification, read_notification
from p1relay.decoding.cosem.layouts import CodedValue
from p1relay.decoding.cosem.lists import MeterList, read_list
from p1relay.decoding.cosem.members import describe_members, raw_values
from p1relay.decoding.cosem.models import MODELS, QUANTITIES, agreed_scales, parse_model
from p1relay.decoding.cosem.scale_checks import CurrentCheck, EnergyCheck
from p1relay.decoding.cosem.splices import SpliceCheck
from p1relay.decoding.cosem.stated_totals import StatedTotals
from p1relay.decoding.cosem.times import TIME_CODES, MeterTime, clock_object
from p1relay.decoding.cosem.values import ListValues, read_values
from p1relay.decoding.reading.identity import name_meter
from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.steps import StepCheck
from p1relay.decoding.reading.totals import UnreadParts
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.decoding.transport.envelope import OpenedFrame
from p1relay.decoding.unsupported import name_unsupported

_CHECK_THE_CABLE = "if this goes on, check the cable and serial_format"


class ListReader:
    """Reads one meter's binary DLMS messages, and checks that their values are plausible."""

    def __init__(self, zone: tzinfo, model: str | None, has_transformers: bool) -> None:
        self._has_transformers = has_transformers
        self._model = None if model is None else parse_model(model)
        self._time = MeterTime(zone)
        self._splices = SpliceCheck()
        self._steps = StepCheck()
        self._energy = EnergyCheck()
        self._currents = CurrentCheck(has_transformers)
        self._totals = StatedTotals()
        self._sender = b""
        self._has_link_layer = False
        self._identity: Fields = {}

    def read(self, opened: OpenedFrame, now: float | None) -> tuple[Fields, str | None]:
        """Returns the message's fields, and advice for the user if values had to be left out.

        Raises RejectedError if the message cannot be parsed or trusted.
        """
        notification = _parse(opened)
        found = read_list(notification, opened.system_title)
        if found is None:
            raise RejectedError(
                Cause.UNSUPPORTED,
                "the meter sends a list by position that is not known, so its values cannot be "
                "identified; please report these members, with the meter's make, your grid "
                "operator and the values on the meter's display: "
                + describe_members(notification.body),
            )
        # No checksum covers a whole message of several segments, so here the cable is to blame.
        if self._splices.is_spliced(opened, notification, clock_object(found.entries)):
            raise RejectedError(
                Cause.LENGTH,
                f"segments were lost, and the rest are from two messages; {_CHECK_THE_CABLE}",
            )
        if (sender := _sender_of(opened)) != self._sender:
            self._reset_for_new_meter(sender)
        fields, unread, unscaled, _ = self._read_values(found)
        if timestamp := self._time.read(found, notification.time):
            fields["timestamp"] = timestamp
        if opened.wrapping.segments:
            self._has_link_layer = True
        elif not opened.authenticated:
            self._check_bare(opened, fields, now)
        self._name(fields, has_title=opened.system_title is not None)
        unread_codes = [codes.standard(entry.code) for entry in unread]
        self._totals.add_totals(fields, UnreadParts(unread_codes, []), now)
        if found.is_kamstrup:
            self._energy.follow(fields)
        if unread:
            fields["unknown"] = _by_code(unread)
        return fields, self._advice(unscaled, found) if unscaled else None

    def _read_values(self, found: MeterList) -> ListValues:
        """Converts the message's values to fields, leaving out any that seem wrongly scaled.

        If the meter sends no scale factors, they are assumed from its model. Currents or energies
        are left out if, with the assumed factor, they contradict the power that the meter reports.
        """
        entries = [e for e in found.entries if codes.standard(e.code) not in TIME_CODES]
        scales = agreed_scales(self._models(found))
        values = read_values(entries, scales)
        if "current" in values.scaled_by_table:
            self._currents.follow(values.fields)
        if wrong := self._contradicted().keys() & values.scaled_by_table:
            return read_values(entries, {q: scales[q] for q in scales.keys() - wrong})
        return values

    def _models(self, found: MeterList) -> tuple[str, ...]:
        is_chosen = self._model is not None and self._model in found.choices
        return (str(self._model),) if is_chosen else found.models

    def _contradicted(self) -> dict[str, str]:
        """Maps each wrongly scaled quantity to the evidence for that, worded for the user."""
        evidence = {}
        if self._energy.is_scale_wrong:
            evidence["energy"] = "its registers contradict its power by a factor of ten"
        if self._currents.is_scale_wrong:
            evidence["current"] = "its currents contradict its power"
        return evidence

    def _advice(self, unscaled: set[str], found: MeterList) -> str:
        left_out = _listed([quantity for quantity in QUANTITIES if quantity in unscaled], "and")
        if wrong := {q: words for q, words in self._contradicted().items() if q in unscaled}:
            cause, used = " and ".join(wrong.values()), agreed_scales(self._models(found))
            choices = [m for m in found.choices if any(MODELS[m][q] != used.get(q) for q in wrong)]
        elif found.choices:
            cause = "the meter sends no scale"
            if self._model is not None:
                cause += f" and the model {self._model} does not fit it"
            among = found.models if len(found.models) > 1 else found.choices
            choices = [name for name in among if name != self._model]
        else:
            cause, choices = "the meter's voltages are outside the mains range", []
        remedy = (
            f"set model (--model) to {_listed(choices, 'or')}, as docs/use/meters.md explains"
            if choices
            else "please report it, with a capture and the meter's make and operator"
        )
        return f"left out: {left_out}, since {cause}; {remedy}"

    def _check_bare(self, opened: OpenedFrame, fields: Fields, now: float | None) -> None:
        """Raises RejectedError if a message with no authentication or checksum may be damaged."""
        if opened.system_title is None:
            raise RejectedError(
                Cause.UNSUPPORTED,
                "a binary DLMS list with no framing, checksum or encryption is not supported",
            )
        if self._has_link_layer:
            doubt = "this meter's earlier frames had one"
        elif step := self._steps.doubt(fields, now):
            doubt = f"it makes an impossible step: {step}"
        else:
            return
        raise RejectedError(
            Cause.CRC, f"the frame has no tag and no checksum, and {doubt}; {_CHECK_THE_CABLE}"
        )

    def _name(self, fields: Fields, has_title: bool) -> None:
        """Sets `meter_id` in `fields` to the first identifier that this meter ever sent.

        A meter may send its serial number in one message and its device name in the next, but its
        `meter_id` must not change.
        """
        named = dict(fields)
        name_meter(named)
        if "meter_id" in named:
            (source,) = fields.keys() - named.keys()
            if self._identity.get(source, fields[source]) != fields[source]:
                self._reset_for_new_meter(self._sender)
            self._identity.setdefault("meter_id", fields[source])
            self._identity[source] = fields[source]
            if fields[source] == self._identity["meter_id"]:
                del fields[source]
        # A message may carry no identifier. If it has a DLMS system title, we still know which
        # meter sent it, and can reuse that meter's `meter_id`.
        if "meter_id" in named or (self._identity and has_title):
            fields["meter_id"] = self._identity["meter_id"]

    def _reset_for_new_meter(self, sender: bytes) -> None:
        self._sender, self._identity = sender, {}
        self._has_link_layer = False
        self._totals = StatedTotals()
        self._energy, self._currents = EnergyCheck(), CurrentCheck(self._has_transformers)


def _sender_of(opened: OpenedFrame) -> bytes:
    """Returns the sender's DLMS system title, or else its link-layer addresses.

    The addresses differ between manufacturers, but are not unique to one meter.
    """
    frame, segments = opened.wrapping.frame, opened.wrapping.segments
    return opened.system_title or (segments[0].addresses(frame) if segments else b"")


def _parse(opened: OpenedFrame) -> Notification:
    try:
        return read_notification(opened.telegram)
    except MalformedError as error:
        if name := name_unsupported(opened.telegram):
            raise RejectedError(Cause.UNSUPPORTED, name) from None
        problem = f"the binary message does not parse to its last byte: {error}"
        # An authenticated message is undamaged, so it must be in a format that we do not know.
        if opened.authenticated:
            raise RejectedError(Cause.UNSUPPORTED, f"{problem}; please report it") from None
        raise RejectedError(Cause.LENGTH, f"{problem}; {opened.remedy}") from None


def _by_code(entries: list[CodedValue]) -> dict[str, list[str]]:
    unknown: dict[str, list[str]] = {}
    for entry in entries:
        unknown.setdefault(entry.code, []).extend(raw_values(entry.value))
    return unknown


def _listed(words: list[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
