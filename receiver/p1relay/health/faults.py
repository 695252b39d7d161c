"""The known faults and their remedies, shared by the log, the status page and `p1relay doctor`.

A test checks that docs/use/troubleshooting.md gives the same remedies word for word. A word in
capitals in a remedy, such as NAME, is a placeholder for the caller to fill in.
"""

from dataclasses import dataclass, replace
from enum import IntEnum


class Severity(IntEnum):
    NOTE = 1
    WARNING = 2  # Readings still get through.
    ERROR = 3  # Readings do not get through.


@dataclass(frozen=True)
class KnownFault:
    kind: str  # `/metrics` publishes this as a label, so it must never be renamed.
    severity: Severity
    title: str
    remedy: str = ""

    def explain(self, what_happened: str, **placeholders: object) -> str:
        """Joins what happened to the remedy, in the log's style: lower case and no full stop."""
        remedy = self.remedy[0].lower() + self.remedy[1:].removesuffix(".")
        for name, value in placeholders.items():
            remedy = remedy.replace(name.upper(), str(value))
        return f"{what_happened}; {remedy}"


_NOTE, _WARNING, _ERROR = Severity

# Faults between the meter and the gateway

STARTING = KnownFault(
    "starting",
    _NOTE,
    "Waiting for the first reading",
    "Wait a minute or two, as the gateway has just started.",
)
NO_READINGS = KnownFault(
    "no_readings",
    _ERROR,
    "No reading",
    "Check that the node has power and is in range, or that the P1 cable is plugged in. With the "
    "gateway stopped, `p1relay doctor` tests each step.",
)
METER_SILENT = KnownFault(
    "meter_silent",
    _ERROR,
    "The node is heard, but the meter is silent",
    "Check the P1 cable and its Data Request line, and ask your grid operator whether the port is "
    "switched on.",
)
METER_GARBLED = KnownFault(
    "meter_garbled",
    _ERROR,
    "The node is heard, but the meter's data is garbled",
    "Check the inverter in the adapter or P1 cable, the ground, and `serial_format`. The manual "
    "lists each meter's format, and on a cable `p1relay doctor` finds it. For a node, run "
    "`p1relay node install` after a change. Some kinds of meter cannot be read at all.",
)
LOCKED_OUT = KnownFault(
    "lock-out",
    _ERROR,
    "The meter is locked out",
    "If the frames come from the meter itself, and not from a recording, run "
    "`p1relay counters reset --config FILE --meter NAME`. In the Home Assistant app, give the "
    "meter's reset_counter a new number instead, and restart the app.",
)
CROSSED = KnownFault(
    "crossed",
    _ERROR,
    "The readings come from another meter",
    "Put each cable or node back on its own meter. If the change is meant, accept it with "
    "`p1relay counters reset --meter NAME`, or in the Home Assistant app with a new reset_counter.",
)
KEYS_CROSSED = replace(
    CROSSED,
    remedy="Put each cable or node back on its own meter. If the change is meant, exchange the two "
    "meters' keys in the configuration.",
)
SUBMETER_SILENT = KnownFault(
    "submeter_silent",
    _WARNING,
    "A gas, water or heat meter has stopped reporting",
    "Its last value is being repeated. If this lasts for days, ask your grid operator to check its "
    "link to the electricity meter.",
)

# Faults of the node and the radio link

NODE_NOT_HEARD = KnownFault(
    "node_not_heard",
    _ERROR,
    "The node is not heard",
    "Check that the node has power and that both antennas are in place. If its LED flashes twice, "
    "bring it closer, or run `p1relay node install` so that its radio settings match.",
)
WEAK_SIGNAL = KnownFault(
    "weak_signal",
    _WARNING,
    "The radio signal is weak",
    "Move either antenna away from metal, or move the gateway closer. Stand both antennas "
    "upright, but lay both flat if one is straight above the other.",
)
WEAK_AT_A_FIXED_RATE = replace(
    WEAK_SIGNAL,
    remedy=f"{WEAK_SIGNAL.remedy} To let the gateway slow the link down, set "
    '`spreading_factor = "auto"` and run `p1relay node install` for every node.',
)
FRAMES_LOST = KnownFault(
    "frames_lost",
    _WARNING,
    "Frames are lost on the air",
    "Try another spot for an antenna, or let `p1relay doctor` look for a quieter channel.",
)
AIRTIME_USED_UP = KnownFault(
    "airtime_used_up",
    _NOTE,
    "The node uses all the airtime that it may",
    "The registers lose nothing by that. For more readings, find a better spot for an antenna, so "
    "that a lower spreading factor will do.",
)
NODE_LOST_POWER = KnownFault(
    "node_restarted",
    _WARNING,
    "The node restarted",
    "Use a shorter P1 cable, or power the node from a USB charger.",
)
NODE_CRASHED = replace(
    NODE_LOST_POWER,
    remedy="If this repeats, check the node's power, and read its console over USB.",
)
NODE_OUTDATED = KnownFault(
    "node_outdated",
    _NOTE,
    "The node should be installed again",
    "When it suits you, run `p1relay node install` for it. A TTGO also needs a new link key, as "
    "the manual's page on upgrading says.",
)

# Faults of the MQTT broker

CATCHING_UP = KnownFault(
    "backlog", _NOTE, "Catching up", "Wait, or raise `backlog_per_second` under `[mqtt]`."
)
BROKER_STALLS = KnownFault(
    "broker_stalled",
    _NOTE,
    "The MQTT broker takes no readings",
    "If this lasts, check the network to the broker, or restart the broker.",
)
TOPIC_REFUSED = KnownFault(
    "topics",
    _WARNING,
    "The MQTT broker refuses some topics",
    "Let this user write there in the broker's ACL.",
)
MESSAGE_TOO_LARGE = KnownFault(
    "packet size",
    _WARNING,
    "A message is too large for the MQTT broker",
    "Raise that limit (in Mosquitto, max_packet_size and message_size_limit).",
)

# Faults of the gateway's machine

DISK_FAILS = KnownFault(
    "store",
    _WARNING,
    "Trouble with the store on disk",
    "If the disk is full, free some space, and otherwise check the SD card.",
)
STORE_NOT_WRITABLE = replace(
    DISK_FAILS,
    remedy="Give the folder to the gateway's user, with `sudo chown -R USER: FOLDER` and "
    "`sudo chmod -R u+rwX FOLDER`, or set state_dir to a folder that this user may write to.",
)
STORE_BUSY = replace(DISK_FAILS, remedy="Close the other program that has it open.")
STORE_TOO_NEW = replace(DISK_FAILS, remedy="Upgrade p1relay, or move the file away.")
DATA_OF_NO_METER = replace(
    DISK_FAILS,
    remedy="If you changed its name, stop the gateway and run `p1relay meter rename OLD NEW`, or "
    "change the name back. To erase the data, run `p1relay meter remove OLD`.",
)
STORE_IN_REPAIR = KnownFault(
    "repair",
    _WARNING,
    "The store is being repaired",
    "Leave the gateway running. Live values go on, and the history and the `readings` topic follow "
    "once it is done.",
)
STORE_DAMAGED = KnownFault(
    "old store",
    _WARNING,
    "The store was damaged",
    "If this repeats, replace the SD card.",
)
OUT_OF_FILES = replace(
    DISK_FAILS, remedy="Raise its limit with `ulimit -n`, or with LimitNOFILE under systemd."
)

# These faults have no fixed remedy. The code that detects one writes advice to suit the error.

BROKER_FAILS = KnownFault("broker", _ERROR, "Readings do not reach the MQTT broker")
RADIO_FAILS = KnownFault("radio", _ERROR, "The gateway's radio does not work")
CABLE_FAILS = KnownFault("serial", _ERROR, "The P1 cable cannot be read")
CANNOT_LISTEN = KnownFault("listener", _WARNING, "A network port cannot be opened")
CLOCKS_DISAGREE = KnownFault("clock", _WARNING, "The meter's clock and the gateway's disagree")
VALUES_LEFT_OUT = KnownFault("model", _NOTE, "Some of the meter's values are left out")

CATALOGUE = tuple(each for each in globals().values() if isinstance(each, KnownFault))


def of_kind(kind: str) -> KnownFault:
    """Looks up a fault by its `kind`.

    Several faults may share a kind. They differ only in their remedy, and the first is returned.
    """
    unlisted = KnownFault(kind, _WARNING, f"Trouble with the {kind}")
    return next((fault for fault in CATALOGUE if fault.kind == kind), unlisted)
