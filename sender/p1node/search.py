"""Finds a gateway that has changed its spreading factor, or that has been away.

The node stays at the last spreading factor that worked, its "home". After a long silence it makes a
"sweep": one HELLO at each of the others. After many sweeps in vain, it takes the gateway for absent
and spares the channel. It then calls at home just often enough for a returning gateway, which
listens there first, and sweeps with what little airtime is left.
"""

from micropython import const

from p1link.pacer import Pacer
from p1link.rendezvous import hello_us, patience_ms, sweep_ms
from p1link.settings import RadioSettings
from p1node.backoff import Backoff

_ABSENT_AFTER_SWEEPS = const(20)  # They take nine minutes at a duty cycle of 10%.
# While the gateway is absent, the node uses under a fifth of its duty cycle, and under 2%.
_ABSENT_PERCENT_OF_DUTY_CYCLE = const(19)
_MOST_ABSENT_PPM = const(19_000)
_SLOWER_IF_CROWDED = const(6)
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
        self._home = self._extra_patience_ms = 0
        self._has_swept = False
        self.settle(configured.spreading_factor)

    @property
    def is_away(self) -> bool:
        return self.settings.spreading_factor != self._home

    def settle(self, spreading_factor: int) -> None:
        """Ends any search: the gateway uses this spreading factor, or is about to."""
        self._adapt_patience(spreading_factor)
        self._home = spreading_factor
        self._has_swept = self.is_gateway_absent = False
        self._untried: list[int] = []
        self._silent_since: int | None = None
        # The wait for the next sweep, or for the next call to an absent gateway, counts from here.
        self._waiting_since = 0
        self._spare_us = 0  # The airtime that calls to an absent gateway have left for a sweep.
        self._tune(spreading_factor)

    def fail(self, wait_ms: int, is_crowded: bool, was_probe: bool, now: int) -> int:
        """Picks the spreading factor for a retry, and returns the wait before it.

        That is `wait_ms` at most, unless the gateway is absent. `was_probe` means that no reply was
        expected, so no sweep starts.
        """
        if self._silent_since is None:
            self._silent_since = self._waiting_since = now
        if not (self.is_away or was_probe):
            absent_after_ms = _ABSENT_AFTER_SWEEPS * sweep_ms(self._configured, self._pacer)
            self.is_gateway_absent = now - self._silent_since >= absent_after_ms
            if self._plan_sweep(is_crowded, now):
                self._has_swept, self._untried = True, self._other_factors()
        self._tune(self._untried.pop(0) if self._untried else self._home)
        if self.is_away:
            return 0
        until_due_ms = max(self._waiting_since + self._pause_ms(is_crowded) - now, 0)
        return until_due_ms if self.is_gateway_absent else min(wait_ms, until_due_ms)

    def _plan_sweep(self, is_crowded: bool, now: int) -> bool:
        """Returns whether a sweep follows the try at home that has just failed.

        The jitter keeps the node out of step with a gateway that is searching too.
        """
        pause_ms = self._pause_ms(is_crowded)
        if self.is_gateway_absent:
            self._waiting_since = now + self._backoff.jitter_ms(pause_ms // 16)
            self._spare_us += pause_ms * self._absent_ppm() // 1000 - hello_us([self._home])
            sweep_us = hello_us(self._other_factors())
            if self._spare_us < sweep_us:
                return False
            self._spare_us -= sweep_us
            return True
        if now < self._waiting_since + pause_ms:
            return False
        window_ms = sweep_ms(self._configured, self._pacer) // 4
        self._waiting_since = now + self._backoff.jitter_ms(window_ms)
        return True

    def _pause_ms(self, is_crowded: bool) -> int:
        """Returns the wait before the next sweep, or between calls to an absent gateway."""
        pause_ms = patience_ms(self._configured, self._home, self._pacer)
        if self.is_gateway_absent:
            # A gateway that starts listens at home for `patience_ms`, but must first earn the
            # airtime for a reply. At least a fifth of the node's airtime is left for sweeps.
            return max(pause_ms * 4 // 5, 1250 * hello_us([self._home]) // self._absent_ppm())
        if self._has_swept:
            pause_ms = sweep_ms(self._configured, self._pacer)
        if is_crowded:  # A silent gateway is then probably just busy.
            return pause_ms * _SLOWER_IF_CROWDED
        return pause_ms if self._has_swept else pause_ms + self._extra_patience_ms

    def _absent_ppm(self) -> int:
        share_ppm = self._configured.duty_cycle_ppm * _ABSENT_PERCENT_OF_DUTY_CYCLE // 100
        return min(share_ppm, _MOST_ABSENT_PPM)

    def _other_factors(self) -> list[int]:
        return [factor for factor in self._configured.spreading_factors if factor != self._home]

    def _adapt_patience(self, gateway_factor: int) -> None:
        extra_ms = self._extra_patience_ms
        if gateway_factor != self._home:
            extra_ms = 0
        elif self._has_swept:
            usual_ms = patience_ms(self._configured, self._home, self._pacer)
            extra_ms = min(2 * (usual_ms + extra_ms), _MOST_PATIENCE * usual_ms) - usual_ms
        self._extra_patience_ms = extra_ms - extra_ms // _PATIENCE_FADES_IN

    def _tune(self, spreading_factor: int) -> None:
        if spreading_factor != self.settings.spreading_factor:
            self.settings = self._configured.at(spreading_factor)
