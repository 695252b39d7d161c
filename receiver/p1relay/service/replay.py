"""The earlier names of `p1relay.metering.replay`."""

from p1relay.metering.replay import *  # noqa: F403
from p1relay.metering.replay import CounterState, state_after

Mark = CounterState
mark_after = state_after
