"""Reports problems to the log and the status page, with a rate limit on the log.

A new message is logged at once. Repeats are logged after one minute, then after two, and so on up
to once an hour. Messages that differ only in their numbers count as repeats.
"""

import logging
import re
import threading
from collections.abc import Callable, Hashable

from p1relay.decoding.characters import escaped
from p1relay.health.diagnosis import diagnose
from p1relay.health.faults import Severity
from p1relay.health.overview import Overview
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files
from p1relay.service.retries import RetrySchedule

_FIRST_REPEAT_S = 60
_RAREST_REPEAT_S = 3600
_REMEMBERED_MESSAGES = 500
_NUMBER = re.compile(r"\d[\d,.]*")

_logger = logging.getLogger("p1relay")


class Reporter:
    """Sends messages to the log and problems to the status page. Any thread may call it."""

    def __init__(self, overview: Overview, clock: Callable[[], float]) -> None:
        self.overview = overview
        self._clock = clock
        self._lock = threading.Lock()
        self._repeats: dict[Hashable, RetrySchedule] = {}
        # Whether each unsolved problem has been logged, by (subject, meter).
        self._was_logged: dict[tuple[str, str | None], bool] = {}

    def info(self, message: str, meter: str | None = None) -> None:
        self._log(logging.INFO, message, meter)

    def warn(self, message: str, meter: str | None = None) -> None:
        self._log(logging.WARNING, message, meter)

    def bug(self, where: str, error: Exception) -> None:
        if is_out_of_files(error):
            self._log(logging.ERROR, f"trouble in {where}: {OUT_OF_FILES}", None)
            return
        message = f"internal error in {where} ({type(error).__name__}); please report it"
        self._log(logging.ERROR, message, None, error=error)

    def rejection(self, meter: str, cause: str, message: str, count: int, total: int) -> None:
        self.overview.note_rejection(meter, cause, message, count)
        self.warn(f"rejected a frame ({cause}, {total:,} so far): {message}", meter)

    def problem(self, subject: str, message: str, meter: str | None = None) -> None:
        """Logs a problem, and shows it on the status page until `solved` is called.

        `subject` names the kind of problem, as listed in `health.faults`. Call this again each time
        that the problem occurs.
        """
        self.overview.set_problem(subject, message, meter)
        is_logged = self._log(logging.ERROR, message, meter)
        with self._lock:
            self._was_logged[subject, meter] = is_logged or self._was_logged.get(
                (subject, meter), False
            )

    def solved(self, subject: str, message: str, meter: str | None = None) -> None:
        """Removes a problem from the status page, if `problem` has reported it.

        `message` is logged only if the problem itself was logged, which the rate limit may have
        prevented.
        """
        with self._lock:
            was_logged = self._was_logged.pop((subject, meter), None)
        if was_logged is not None:
            self.overview.set_problem(subject, None, meter)
        if was_logged:
            _write(logging.INFO, message, meter)

    def started(self, subject: str, message: str, meter: str | None = None) -> None:
        """Logs that a part of the gateway has started, and clears any problem about `subject`."""
        if (subject, meter) in self._was_logged:
            self.solved(subject, message, meter)
        else:
            self.info(message, meter)

    def log_findings(self) -> None:
        """Logs the faults that `diagnose` infers and that no part of the gateway reports by itself.

        An example is a node that is heard over the radio while its meter sends nothing.
        """
        snapshot = self.overview.snapshot()
        standing = {problem.subject for problem in snapshot.problems}
        for finding in diagnose(snapshot):
            is_known = finding.kind in standing or finding.kind.startswith("rejected")
            if finding.severity > Severity.NOTE and not is_known:
                message = f"{finding.title}. {finding.advice}"
                self._log(logging.WARNING, message, finding.meter, kind=finding.kind)

    def _log(
        self,
        level: int,
        message: str,
        meter: str | None,
        kind: str | None = None,
        error: Exception | None = None,
    ) -> bool:
        key, now = (meter, kind or _NUMBER.sub("", message)), self._clock()
        with self._lock:
            # Pop and reinsert, so that the dict's first entry is always the least recently used.
            repeats = self._repeats.pop(key, None) or RetrySchedule(
                _FIRST_REPEAT_S, _RAREST_REPEAT_S
            )
            self._repeats[key] = repeats
            if len(self._repeats) > _REMEMBERED_MESSAGES:
                del self._repeats[next(iter(self._repeats))]
            if not repeats.is_due(now):
                return False
            if now > repeats.due_at + _RAREST_REPEAT_S:
                repeats.reset()
            repeats.postpone(now)
        _write(level, message, meter, error)
        return True


def _write(level: int, message: str, meter: str | None, error: Exception | None = None) -> None:
    line = f"{meter}: {message}" if meter else message
    _logger.log(level, "%s", escaped(line), exc_info=error)
