"""Which spreading factor the node calls at: where it last heard the gateway, or each in turn."""

from p1link.pacer import Pacer
from p1link.rendezvous import patience_ms, sweep_ms
from p1link.settings import RadioSettings
from p1node.backoff import Backoff

_EAGER_SWEEPS = 120  # after these the gateway is probably off, and the air is better left to others
_SLOWER = 6


class Search:
    def __init__(self, settings: RadioSettings, pacer: Pacer, backoff: Backoff) -> None:
        self.rate = settings.at(settings.spreading_factor)  # of the next packet
        self._settings = settings
        self._pacer = pacer
        self._backoff = backoff
        self.settle(settings.spreading_factor)

    @property
    def is_away(self) -> bool:
        return self.rate.spreading_factor != self._home

    def settle(self, spreading_factor: int) -> None:
        """The gateway is there, or has said that it will be."""
        self._home, self._sweeps = spreading_factor, 0
        self._untried: list[int] = []
        self._since: int | None = None  # the first failure, or the start of the last sweep
        self._tune(spreading_factor)

    def fail(self, wait_ms: int, is_crowded: bool, was_probe: bool, now: int) -> int:
        """Chooses the rate of the next try. Returns `wait_ms`, or less if a sweep is due.

        No sweep follows a probe, which a gateway that has the session leaves unanswered.
        """
        if self._since is None:
            self._since = now
        if not (self.is_away or was_probe) and now >= self._since + self._pause_ms(is_crowded):
            # With jitter, or sweeps could miss the gateway's visits in step.
            self._since = now + self._backoff.jitter_ms(sweep_ms(self._settings, self._pacer) // 4)
            self._sweeps += 1
            self._untried = [f for f in self._settings.spreading_factors if f != self._home]
        self._tune(self._untried.pop(0) if self._untried else self._home)
        until_sweep_ms = self._since + self._pause_ms(is_crowded) - now
        return 0 if self.is_away else max(min(wait_ms, until_sweep_ms), 0)

    def _pause_ms(self, is_crowded: bool) -> int:
        """In a crowd, silence more likely means a busy gateway, and sweeps would make it worse."""
        if self._sweeps:
            pause_ms = sweep_ms(self._settings, self._pacer)
        else:
            pause_ms = patience_ms(self._settings, self._home, self._pacer)
        return pause_ms * _SLOWER if is_crowded or self._sweeps > _EAGER_SWEEPS else pause_ms

    def _tune(self, spreading_factor: int) -> None:
        if spreading_factor != self.rate.spreading_factor:
            self.rate = self._settings.at(spreading_factor)
