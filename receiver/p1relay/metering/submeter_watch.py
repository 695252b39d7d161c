"""Notices a gas, water or heat meter that has stopped reporting.

The electricity meter goes on repeating such a meter's last value and time in every frame, so the
readings look live.
"""

from p1relay.decoding.reading.reading import Fields
from p1relay.decoding.reading.submeters import REPEATING_FIELDS, device_behind
from p1relay.metering.cadence import Cadence
from p1relay.metering.samples import seconds_of
from p1relay.metering.timekeeper import DAY_S, HOUR_S

# Water and heat meters may report only once a day.
_ASSUMED_INTERVAL_S = {"gas": HOUR_S, "water": DAY_S, "heat": DAY_S}
# These meters reach the electricity meter by radio, and often miss a few reports.
_LEAST_PATIENCE_S = 3 * HOUR_S


class SubmeterWatch:
    def __init__(self) -> None:
        self._cadences = {kind: Cadence(each, DAY_S) for kind, each in _ASSUMED_INTERVAL_S.items()}
        self._reports: dict[str, object] = {}

    def silences(self, fields: Fields, now: float) -> dict[str, float]:
        """Notes a reading, and returns the seconds of silence of each overdue kind of meter.

        A meter whose value has no timestamp is never overdue, since it may just be idle.
        """
        overdue = {}
        for name in REPEATING_FIELDS.keys() & fields.keys():
            kind, stated = REPEATING_FIELDS[name], seconds_of(device_behind(fields, name))
            cadence = self._cadences[kind]
            if stated is None or (fields[name], stated) != self._reports.get(kind):
                self._reports[kind] = fields[name], stated
                cadence.note(now)
            elif (silent_s := now - cadence.noted_at) > max(cadence.patience_s, _LEAST_PATIENCE_S):
                overdue[kind] = silent_s
        return overdue
