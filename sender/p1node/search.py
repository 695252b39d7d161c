"""Finds a gateway that has changed its spreading factor.

The node stays at the last spreading factor that worked, its "home". After a long silence it makes a
"sweep": one HELLO at each of the others.
"""

from micropython import const

from p1link.pacer import Pacer
from p1link.rendezvous import patience_ms, sweep_ms
from p1link.settings import RadioSettings
from p1node.backoff import Backoff

# After searching all spreading factors this many times, assume that the gateway is off, and search
# less often.
_EAGER_SWEEPS = const(120)
_SLOWER = const(6)
# If a sweep ends with the gateway still at home, the silence was only packet loss. The node then
# waits longer before its next sweep, up to this many times the usual wait. Each reply shortens the
# extra wait by 1/256, so a link that has recovered is soon back to normal.
_MOST_PATIENCE = const(4)
_PATIENCE_FADES_IN = const(256)


class Search:
    def __init__(self, configured: RadioSettings, pacer: Pacer, backoff: Backoff) -> None:
        self.settings = configured.at(configured.spreading_factor)
        self._configured = configured
        self._pacer = pacer
        self._backoff = backoff
        self._home = self._sweeps = self._extra_patience_ms = 0
        self.settle(configured.spreading_factor)

    @property
    def is_away(self) -> bool:
        return self.settings.spreading_factor != self._home

    def settle(self, spreading_factor: int) -> None:
        """Ends any search: the gateway uses this spreading factor, or is about to."""
        self._adapt_patience(spreading_factor)
        self._home, self._sweeps = spreading_factor, 0
        self._untried: list[int] = []
        # When replies stopped, or when the last search began.
        self._waiting_since: int | None = None
        self._tune(spreading_factor)

    def fail(self, wait_ms: int, is_crowded: bool, was_probe: bool, now: int) -> int:
        """Picks the spreading factor for a retry, and returns the wait: `wait_ms` at most.

        After a long silence, the node tries each other factor once (a "sweep"). `was_probe` means
        that no reply was expected, so no sweep starts.
        """
        if self._waiting_since is None:
            self._waiting_since = now
        is_due = now >= self._waiting_since + self._pause_ms(is_crowded)
        if is_due and not (self.is_away or was_probe):
            # Without jitter, the sweeps could keep missing a gateway that is scanning too.
            window_ms = sweep_ms(self._configured, self._pacer) // 4
            self._waiting_since = now + self._backoff.jitter_ms(window_ms)
            self._sweeps += 1
            self._untried = [f for f in self._configured.spreading_factors if f != self._home]
        self._tune(self._untried.pop(0) if self._untried else self._home)
        until_sweep_ms = self._waiting_since + self._pause_ms(is_crowded) - now
        return 0 if self.is_away else max(min(wait_ms, until_sweep_ms), 0)

    def _adapt_patience(self, gateway_factor: int) -> None:
        extra_ms = self._extra_patience_ms
        if gateway_factor != self._home:
            extra_ms = 0
        elif self._sweeps:
            usual_ms = patience_ms(self._configured, self._home, self._pacer)
            extra_ms = min(2 * (usual_ms + extra_ms), _MOST_PATIENCE * usual_ms) - usual_ms
        self._extra_patience_ms = extra_ms - extra_ms // _PATIENCE_FADES_IN

    def _pause_ms(self, is_crowded: bool) -> int:
        """Returns the wait before trying the other spreading factors.

        It is longer on a crowded channel, where a silent gateway is probably just busy.
        """
        if self._sweeps:
            pause_ms = sweep_ms(self._configured, self._pacer)
        else:
            pause_ms = patience_ms(self._configured, self._home, self._pacer)
        if is_crowded or self._sweeps > _EAGER_SWEEPS:
            return pause_ms * _SLOWER
        return pause_ms if self._sweeps else pause_ms + self._extra_patience_ms

    def _tune(self, spreading_factor: int) -> None:
        if spreading_factor != self.settings.spreading_factor:
            self.settings = self._configured.at(spreading_factor)
