"""One run of `simulate`, in which simulated nodes forward recorded frames to a gateway."""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, tee

from p1link.session import KEY_SIZE
from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.station import KnownNode
from p1relay.simulation.tally import Tally
from p1relay.simulation.world import USUAL_PATH_LOSS_DB, Channel, Cupboard, World

_STRIDE_S = 30
_FIRST_FRAME_S = 1


@dataclass(frozen=True)
class Scenario:
    settings: RadioSettings = field(default_factory=RadioSettings)
    channel: Channel = field(default_factory=Channel)
    interval_s: float = 10
    keys: Keys = field(default_factory=Keys)
    model: str | None = None
    ct_ratio: int = 1
    sparse: bool = True
    nodes: int = 1
    in_phase: bool = False
    # The path loss starts at `channel.path_loss_db`, and steps through these values at even
    # intervals during the run.
    later_path_losses_db: Sequence[float] = ()
    # One path loss per node. If given, these override `channel.path_loss_db`.
    node_path_losses_db: Sequence[float] = ()


class Trial:
    def __init__(
        self, scenario: Scenario, pieces: Iterable[bytes], next_to: "Trial | None" = None
    ) -> None:
        """Each simulated meter sends the frames in `pieces`. Pass another trial as `next_to` to
        simulate neighbours who share a radio channel.
        """
        self.scenario = scenario
        keys_rng = next_to.world.rng if next_to else random.Random(0)
        nodes = [
            KnownNode(number, keys_rng.randbytes(KEY_SIZE), scenario.keys, scenario.sparse)
            for number in range(1, scenario.nodes + 1)
        ]
        channel = next_to.world if next_to else scenario.channel
        self.world: World = World(scenario.settings, nodes, channel)
        self.cupboards = [Cupboard(self.world, node) for node in nodes]
        self.tallies = [
            Tally(self.world, cupboard, scenario.keys, scenario.model, scenario.ct_ratio)
            for cupboard in self.cupboards
        ]
        self._place_nodes()
        if scenario.later_path_losses_db:
            pieces = list(pieces)
            self._change_path_loss(len(pieces) * scenario.interval_s)
        has_phases = not scenario.in_phase and (len(nodes) > 1 or next_to is not None)
        for cupboard, copy in zip(self.cupboards, tee(pieces, len(nodes)), strict=True):
            phase_s = has_phases * self.world.rng.uniform(0, scenario.interval_s)
            cupboard.play(copy, scenario.interval_s, _FIRST_FRAME_S + phase_s)

    def run(self, show_progress: Callable[[], None] = lambda: None) -> None:
        while not all(cupboard.is_finished for cupboard in self.cupboards):
            self.world.advance(_STRIDE_S)
            show_progress()

    def _place_nodes(self) -> None:
        air, names = self.world.air, [cupboard.chip.name for cupboard in self.cupboards]
        between_nodes_db = math.inf if self.world.channel.is_hidden else USUAL_PATH_LOSS_DB
        for one, other in combinations(names, 2):
            air.set_path_loss(one, other, between_nodes_db)
        for name, loss_db in zip(names, self.scenario.node_path_losses_db, strict=False):
            air.set_path_loss(name, self.world.chip.name, loss_db)

    def _change_path_loss(self, duration_s: float) -> None:
        later = self.scenario.later_path_losses_db
        for part, loss_db in enumerate(later, 1):
            at_us = round(1e6 * duration_s * part / (len(later) + 1))
            self.world.timeline.at(at_us, partial(setattr, self.world.air, "path_loss_db", loss_db))
