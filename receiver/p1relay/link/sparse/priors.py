"""Initial assumptions about how much each kind of number in a frame changes between frames."""

from typing import NamedTuple


class Prior(NamedTuple):
    """How far a forecast of one kind of number may be off, in units of the number's last digit."""

    usually: int = 0
    on_an_event: int = 0  # the error after a sudden event, such as an appliance switching on
    after_a_gap: int = 1  # the error after hours or days without a frame
    rise: int = 0  # not an error, but the number's expected increase per frame
    # True if it is forecast from the node's frame numbers even where those are not trusted.
    is_public: bool = False


STILL = Prior()
FLAG = Prior(on_an_event=1)
DATE = Prior(after_a_gap=5000)
COUNTER = Prior(usually=1, on_an_event=100, after_a_gap=1 << 31, rise=1)
FRAME_COUNTER = COUNTER._replace(is_public=True)
CLOCK = Prior(usually=10, on_an_event=100, after_a_gap=1 << 31)
CAPTURE_TIME = Prior(on_an_event=1800, after_a_gap=1 << 31)
POWER = Prior(usually=30, on_an_event=500, after_a_gap=5000)
MEASURE = Prior(usually=4, on_an_event=50, after_a_gap=500)
REGISTER = Prior(usually=4, on_an_event=50, after_a_gap=500_000)
# An unidentified number may be a power or an energy counter, so this allows for both.
UNKNOWN = Prior(usually=30, on_an_event=500, after_a_gap=500_000)
STRAY_BYTE = Prior(usually=128, on_an_event=128, after_a_gap=128)
