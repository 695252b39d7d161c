"""The frames that the link is measured on: the project's own model, and extras from ../shared."""

import subprocess
import sys
from dataclasses import dataclass
from itertools import islice

from p1link.framing import Framer
from p1relay.decoding.transport.keys import Keys
from p1sim import meter
from tests.support.environment import SHARED

KEY = bytes(range(16))
PLAIN, TAGGED, TAGLESS = Keys(), Keys(KEY), Keys(KEY, None)


@dataclass(frozen=True)
class Modelled:
    """From `p1sim.meter`, so in every clone."""

    layout: str
    interval_s: float
    keys: Keys = PLAIN
    is_busy: bool = False
    is_shared = False
    is_available = True

    def frames(self, hours, seed):
        endless = meter.frames(
            self.layout,
            interval=self.interval_s,
            seed=seed,
            key=self.keys.key,
            is_busy=self.is_busy,
        )
        return list(islice(endless, round(hours * 3600 / self.interval_s)))


@dataclass(frozen=True)
class Generated:
    """From a generator that shares nothing with the project's model."""

    tool: str
    layout: str
    interval_s: float
    keys: Keys = PLAIN
    is_shared = True

    @property
    def is_available(self):
        return (SHARED / "tools" / self.tool).exists()

    def frames(self, hours, seed):
        count = round(hours * 3600 / self.interval_s)
        flags = [f"--frames={count}", f"--interval={self.interval_s}", f"--seed={seed}"]
        flags += [f"--key={self.keys.key.hex()}"] if self.keys.key else []
        command = [sys.executable, SHARED / "tools" / self.tool, self.layout, "-", *flags]
        return _framed(subprocess.check_output(command))


@dataclass(frozen=True)
class Captured:
    """A real meter, for as long as it was recorded."""

    path: str
    interval_s: float
    keys = PLAIN
    is_shared = True

    @property
    def is_available(self):
        return (SHARED / "captures" / self.path).exists()

    def frames(self, hours, seed):
        frames = _framed((SHARED / "captures" / self.path).read_bytes())
        return frames[: round(hours * 3600 / self.interval_s)]


def _framed(data):
    return [each for each in Framer().feed(data) if isinstance(each, bytes)]


WORKLOADS = {
    "smarty": Modelled("smarty", 10, TAGGED),
    "busy smarty": Modelled("smarty", 10, TAGGED, is_busy=True),
    "t210dr": Modelled("t210dr", 10, TAGGED),
    "dsmr5": Modelled("dsmr5", 1),
    "netznoe": Modelled("netznoe", 5, TAGLESS),
    "wien": Modelled("wien", 1, TAGLESS),
    "kamstrup": Modelled("kamstrup", 10),
    "aidon": Modelled("aidon", 2.5),
    "shared smarty": Generated("make_capture.py", "smarty", 10, TAGGED),
    "shared t210dr": Generated("make_capture.py", "t210dr", 10, TAGGED),
    "shared netznoe": Generated("make_dlms.py", "netznoe", 5, TAGLESS),
    "shared wien": Generated("make_dlms.py", "wien", 1, TAGLESS),
    "real iskra": Captured("nl_iskra_am550_566s.txt", 1),
    "real sanxing": Captured("hu_sanxing_54x10s.txt", 10),
    "real kamstrup": Captured("dlms/no_kamstrup_3p_sequence.bin", 10),
    "real aidon": Captured("dlms/no_aidon_6525_sequence.bin", 2.5),
    "real kaifa": Captured("dlms/no_kaifa_ma304h3e_sequence.bin", 2),
}
