"""A real Home Assistant lives through every fault, and is judged by its own statistics and log.

`make test-home-assistant` installs it, and names its interpreter in P1RELAY_HOME_ASSISTANT_PYTHON.
"""

import json
import os
import select
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.receiver.service.house import STEP, TwoTariffMeter, norwegian_lists
from tests.receiver.service.rig import Gateway, P1Cable, cable_meter, config_text
from tests.release.conftest import release, release_0_2
from tests.support.broker import LOOPBACK, PATIENCE_S, Mosquitto, Subscriber, wait_until
from tests.support.environment import run_p1relay

__all__ = ["release", "release_0_2"]

PYTHON = os.environ.get("P1RELAY_HOME_ASSISTANT_PYTHON")
pytestmark = pytest.mark.skipif(not PYTHON, reason="run by `make test-home-assistant`")

LOGIN = 'username = "gateway"\npassword = "right-horse"'
RIGHTS = {
    "may read": "topic p1relay/#\ntopic homeassistant/#",
    "write only": "topic write p1relay/#\ntopic write homeassistant/device/#\n"
    "topic read homeassistant/status",
}
ZEROS = {"t1": 0, "t2": 0, "gas": 0}
FAULTS = {
    "tariff_at_zero": lambda meter: meter.telegrams(t2=0),
    "long_dip": lambda meter: meter.telegrams(10, t2=0),
    "spike": lambda meter: meter.telegrams(t1=84_000, gas=80_900),
    "zeros": lambda meter: meter.telegrams(10, **ZEROS),
    "higher_meter": lambda meter: meter.replace(20_000, 24_000, 5000) or [],
    "lower_meter": lambda meter: meter.replace(2, 1, 3) or [],
    "higher_same_id": lambda meter: meter.replace(20_000, 24_000, 5000, has_new_id=False) or [],
    "lower_same_id": lambda meter: meter.replace(2, 1, 3, has_new_id=False) or [],
}
AFTER_UPGRADE = {"upgrade_dip": {"t2": 0}, "upgrade_zeros": ZEROS, "upgrade_no_gas": {"gas": None}}
AFTER_CRASH = {"crash_dip": {"t2": 0}, "crash_zeros": ZEROS, "crash_no_gas": {"gas": None}}
JUDGED = [*FAULTS, *AFTER_UPGRADE, *AFTER_CRASH, "rollover"]


class HomeAssistant:
    def __init__(self, folder, port):
        folder.mkdir()
        (folder / "configuration.yaml").touch()
        command = [PYTHON, "-I", Path(__file__).with_name("core.py"), folder, str(port)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(command, **pipes)

    def close(self):
        try:
            self._process.communicate("\n", PATIENCE_S)
        finally:
            self._process.kill()

    def ask(self, command):
        print(command, file=self._process.stdin, flush=True)
        assert select.select([self._process.stdout], [], [], PATIENCE_S)[0], "it does not answer"
        return json.loads(self._process.stdout.readline())

    def wait_for(self, meter, field, is_right):
        def has_come():
            return is_right(self.ask("states").get(f"p1relay_{meter}.{field}", ["unavailable"])[-1])

        wait_until(has_come, f"{field} of {meter}")


class House:
    """Meters on cables, whose every telegram is waited for, so that Home Assistant sees each."""

    def __init__(self, folder, stack, subscriber):
        self.meters = {name: TwoTariffMeter() for name in (*JUDGED, "control", "removed")}
        self.meters["rollover"].t1 = 1_000_000 - 7 * STEP
        names = (*self.meters, "norwegian")
        self._cables = {name: stack.enter_context(P1Cable(folder / name)) for name in names}
        self._subscriber = subscriber
        self.telegram_counts = dict.fromkeys(names, 0)

    def config(self, port, *without):
        cables = {name: cable for name, cable in self._cables.items() if name not in without}
        meters = "".join(cable_meter(cable.path, name, None) for name, cable in cables.items())
        return config_text(port, meters, LOGIN)

    def send(self, name, frames):
        for frame in frames:
            self.telegram_counts[name] += 1
            topic = f"p1relay/{name}/readings"
            count = len(self._subscriber.texts(topic))
            self._cables[name].send(frame)
            self._subscriber.wait_for(topic, count + 1)

    def run(self, names, count=1):
        for name in names:
            self.send(name, self.meters[name].telegrams(count))


def is_number(state):
    return state not in ("unknown", "unavailable")


def start(gateway, text):
    gateway.config_file.write_text(text)
    gateway.start()
    gateway.wait_for_log("connected to")
    time.sleep(1)  # opening a port discards what was sent before


def under_the_release(gateway, house, home_assistant, port):
    start(gateway, house.config(port, "norwegian"))
    house.run(house.meters)
    for name in house.meters:
        home_assistant.wait_for(name, "gas_m3", is_number)
    house.send("control", house.meters["control"].telegrams(t2=0))
    house.run(["control"])
    gateway.stop()


def after_the_upgrade(gateway, house, home_assistant, port):
    start(gateway, house.config(port, "control"))
    for name, false in AFTER_UPGRADE.items():
        house.send(name, house.meters[name].telegrams(5, **false))
    time.sleep(2)  # for Home Assistant to take the new announcements, and whatever they show
    house.run([*JUDGED, "removed"], 4)
    for name in JUDGED:
        home_assistant.wait_for(name, "gas_m3", is_number)
    for name, fault in FAULTS.items():
        house.send(name, fault(house.meters[name]))
    house.run(JUDGED, 4)
    lists = norwegian_lists(14)
    house.send("norwegian", lists[:9])
    home_assistant.wait_for("norwegian", "energy_import_kwh", is_number)
    house.send("norwegian", lists[9:])
    time.sleep(1)  # for the store to write what is urgent
    gateway.stop(signal.SIGKILL)


def after_a_crash(gateway, house, home_assistant, port):
    home_assistant.wait_for("norwegian", "power_import_w", lambda state: state == "unavailable")
    start(gateway, house.config(port, "control"))
    for name, false in AFTER_CRASH.items():
        house.send(name, house.meters[name].telegrams(5, **false))
    house.run([*JUDGED, "removed"], 4)
    house.send("norwegian", norwegian_lists(15)[-1:])
    home_assistant.wait_for("norwegian", "energy_import_kwh", is_number)
    run_p1relay("doctor", "--config", gateway.config_file)
    gateway.stop(signal.SIGKILL)


def with_a_meter_removed_and_a_demo(gateway, house, home_assistant, port):
    home_assistant.wait_for("removed", "power_import_w", lambda state: state == "unavailable")
    start(gateway, house.config(port, "control", "removed"))
    house.run(JUDGED)
    run_p1relay("demo", "--broker", f"{LOOPBACK}:{port}", "--count", 3, "--speed", 20, check=True)
    time.sleep(1)
    house.run(JUDGED)
    for name in JUDGED:
        home_assistant.wait_for(name, "power_import_w", is_number)


@pytest.fixture(scope="module", params=RIGHTS)
def story(request, tmp_path_factory, release):
    folder = tmp_path_factory.mktemp("story")
    acl = f"topic #\nuser gateway\n{RIGHTS[request.param]}\n"
    users, settings = {"gateway": "right-horse"}, ["allow_anonymous true"]
    with ExitStack() as stack:
        port = stack.enter_context(Mosquitto(folder, users=users, acl=acl, settings=settings)).port
        home_assistant = HomeAssistant(folder / "home-assistant", port)
        stack.callback(home_assistant.close)
        home_assistant.ask("entities")
        house = House(folder, stack, stack.enter_context(Subscriber(port, "p1relay/+/readings")))
        old, new = Gateway(folder, "", env=release.environment), Gateway(folder, "")
        stack.callback(lambda: [each.process.kill() for each in (old, new) if each.process])
        under_the_release(old, house, home_assistant, port)
        entities_before = home_assistant.ask("entities")
        after_the_upgrade(new, house, home_assistant, port)
        after_a_crash(new, house, home_assistant, port)
        warnings_of_faults = home_assistant.ask("warnings")
        with_a_meter_removed_and_a_demo(new, house, home_assistant, port)
        answers = {name: home_assistant.ask(name) for name in ("entities", "states", "booked")}
        return SimpleNamespace(
            **answers,
            warnings_of_faults=warnings_of_faults,
            warnings_of_removal=home_assistant.ask("warnings")[len(warnings_of_faults) :],
            entities_before=entities_before,
            telegram_counts=house.telegram_counts,
        )


@pytest.mark.parametrize("meter", JUDGED)
def test_what_was_used_is_booked_and_nothing_else(story, meter):
    used = float(STEP) * (story.telegram_counts[meter] - 1)
    expected = {
        "energy_import_kwh": used,
        "energy_import_t1_kwh": used,
        "energy_import_t2_kwh": 0,
        "gas_m3": used,
    }
    booked = {field: story.booked[f"p1relay_{meter}.{field}"] for field in expected}
    # What is used between one meter's last telegram and the next one's first is not known.
    assert booked == pytest.approx(expected, abs=1.5 * float(STEP))


def test_these_statistics_show_the_fault_in_the_first_release(story):
    assert story.booked["p1relay_control.energy_import_kwh"] > 8938


def test_its_log_has_no_warning(story):
    assert not story.warnings_of_faults, "\n".join(story.warnings_of_faults)


def test_a_removal_logs_no_error(story):
    # As it removes a disabled sensor it clears the announcement itself, and warns at its own echo.
    echo = "WARNING:homeassistant.components.mqtt.discovery:No device components to cleanup"
    assert [line for line in story.warnings_of_removal if not line.startswith(echo)] == []


def test_entities_keep_their_ids_and_only_the_removed_meter_and_the_demo_go(story):
    kept = {key: name for key, name in story.entities_before.items() if "removed" not in key}
    assert {key: name for key, name in story.entities.items() if "norwegian" not in key} == kept
    assert kept != story.entities_before


def test_several_lists_do_not_flicker_and_the_hourly_one_outlives_a_crash(story):
    for field in ("power_import_w", "voltage_l1_v", "energy_import_kwh"):
        states = story.states[f"p1relay_norwegian.{field}"]
        first = next(place for place, state in enumerate(states) if is_number(state))
        assert "unknown" not in states[first:], field
    assert all(map(is_number, states[first:]))


def test_totals_stay_available_without_the_gateway_and_live_values_do_not(story):
    for field, is_total in (("energy_import_kwh", True), ("power_import_w", False)):
        states = story.states[f"p1relay_spike.{field}"]
        # Release 0.1 came first, and its totals went unavailable when it stopped.
        later = states[states.index("unavailable", states.index(next(filter(is_number, states)))) :]
        first = next(place for place, state in enumerate(later) if is_number(state))
        assert ("unavailable" not in later[first:]) == is_total


@pytest.mark.parametrize("is_today", [True, False], ids=["today", "0.2"])
def test_the_sum_goes_on_after_an_outage_of_14_days(tmp_path, release_0_2, is_today):
    """That is longer than Home Assistant keeps the statistics from which its sum goes on."""
    meter, options = TwoTariffMeter(), {} if is_today else {"env": release_0_2.environment}
    with ExitStack() as stack:
        port = stack.enter_context(Mosquitto(tmp_path)).port
        home_assistant = HomeAssistant(tmp_path / "home-assistant", port)
        stack.callback(home_assistant.close)
        home_assistant.ask("entities")
        cable = stack.enter_context(P1Cable(tmp_path / "p1"))
        text = config_text(port, cable_meter(cable.path, key=None))

        def run(count):
            cable.send(*meter.telegrams(count))
            shown = f"{meter.t1:.3f}".rstrip("0")
            home_assistant.wait_for("house", "energy_import_t1_kwh", lambda state: state == shown)

        with Gateway(tmp_path, text, **options) as gateway:
            time.sleep(1)  # Opening a port discards what was sent before.
            run(1)
            run(10)
            home_assistant.wait_for("house", "power_import_w", is_number)
            home_assistant.wait_for("house", "power_import_w", lambda each: each == "unavailable")
            gateway.stop()
            for _ in range(14):
                home_assistant.ask("skip_a_day")
            meter.use(300, days=14)
            start(gateway, text)
            run(4)
            booked = home_assistant.ask("booked")["p1relay_house.energy_import_t1_kwh"]
    assert booked == pytest.approx(300.14) if is_today else booked < 0.1
