"""Notices that a meter's cable or node brings the frames of another configured meter.

Taken for a replaced meter, such frames would book a neighbour's consumption from then on.
"""

from collections.abc import Sequence
from contextlib import suppress

from p1relay.config import MeterConfig
from p1relay.decoding.reading.reading import Reading
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.decoding.transport.envelope import open_frame
from p1relay.health import faults
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import METER_ID
from p1relay.service.store.store import Store


class CrossingGuard:
    def __init__(
        self, meter: MeterConfig, meters: Sequence[MeterConfig], store: Store, reporter: Reporter
    ) -> None:
        self._meter = meter
        self._others = [each for each in meters if each.name != meter.name]
        self._store = store
        self._reporter = reporter
        self._sender: str | None = None  # the other meter, while its readings come here

    def is_own(self, reading: Reading) -> bool:
        """Whether the reading may be this meter's. If not, a problem names the other meter.

        A meter that has no identifier yet takes any, since one meter may be configured twice.
        """
        name, own_id = self._meter.name, self._id_of(self._meter)
        stated_id = _stated_id(reading)
        if own_id in (None, stated_id):
            self._sender = None
        elif stated_id:  # A frame without an identifier comes from the same meter as the last.
            owners = (each.name for each in self._others if self._id_of(each) == stated_id)
            self._sender = next(owners, None)
        if self._sender is None:
            self._reporter.solved(faults.CROSSED.kind, "its readings are accepted again", name)
            return True
        what = (
            f"the readings that come for {name} are those of the meter {self._sender}, "
            "so they are booked to neither"
        )
        self._reporter.problem(faults.CROSSED.kind, faults.CROSSED.explain(what, name=name), name)
        return False

    def remember(self, merged: Reading) -> None:
        """Notes which meter an accepted reading came from."""
        stated_id, own_id = _stated_id(merged), self._id_of(self._meter)
        if stated_id in (None, own_id):
            return
        self._store.remember(self._meter.name, METER_ID, stated_id, urgent=True)
        # A meter that is configured twice is replaced under both of its names.
        for other in self._others:
            if own_id and self._id_of(other) == own_id:
                self._store.remember(other.name, METER_ID, None, urgent=True)

    def explain(self, rejection: RejectedError, frame: bytes) -> str:
        """Returns why a frame was rejected, which may be that it has another meter's key."""
        if rejection.cause in (Cause.TAG, Cause.NO_KEY):
            for other in self._others:
                if other.keys.key not in (None, self._meter.keys.key):
                    with suppress(RejectedError):
                        open_frame(frame, other.keys)
                        what = f"the frame opens with the key of the meter {other.name}"
                        return faults.KEYS_CROSSED.explain(what)
        return str(rejection)

    def _id_of(self, meter: MeterConfig) -> bytes | None:
        return self._store.recall(meter.name, METER_ID)


def _stated_id(reading: Reading) -> bytes | None:
    meter_id = reading.fields.get("meter_id")
    return str(meter_id).encode() if meter_id else None
