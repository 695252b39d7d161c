"""An owner's years with p1relay, by the manual's own commands, on Debian with real systemd.

The tests run in order, and each finds the machine as the one before left it.
"""

import json
import re
import shlex
import shutil

import pytest

from p1setup.program import version_of_clone
from tests.system.guest import Guest
from tests.system.household import (
    KEY,
    RELEASE_0_3,
    Smarty,
    Upstream,
    commands,
    feather_drive,
    file_on,
    quoted_command,
)
from tests.system.image import image, wheels

ADDRESS = "/host/p1relay.bundle"
PASSWORD = "it's: a $ecret"
SUBSCRIBE = f"mosquitto_sub -u home -P {shlex.quote(PASSWORD)}"
STORE = "/var/lib/p1relay/store.sqlite3"
GO_AHEAD = (r"Go ahead\? \[.*\] $", "y\n")
MOSQUITTO = (r"Install Mosquitto\? \[Y/n\] $", "\n")
CABLE_METER = [
    (r"A name for this meter.*: $", "\n"),
    (r"LoRa node\?.*: $", "n\n"),
    (r"serial port.*: $", "\n"),
    (r"meter's key.*: $", f"{KEY.hex()}\n"),
    (r"authentication key.*: $", "\n"),
]
SERIAL_FORMAT = (r"The serial format.*: $", "\n")
# This version installs well, migrates the store beyond the old one's reach, and then crashes.
FAULTY_VERSION = {
    "receiver/p1relay/cli/gateway.py": f"""
def run(*_):
    import sqlite3
    sqlite3.connect("{STORE}").execute("PRAGMA user_version = 99")
    raise RuntimeError("a fault of the new version")
"""
}


def advised_command(output):
    return re.search(r"run `(.*?)`", output)[1]


class Home:
    def __init__(self, folder):
        self.guest = Guest(image(), folder)
        self.run = self.guest.run
        shutil.copytree(wheels(), self.guest.shared / "wheels")
        (folder / "upstream").mkdir()
        self.upstream = Upstream(folder / "upstream", self.guest.shared / "p1relay.bundle")
        self.meter = Smarty()
        self.drive = feather_drive(folder)

    def clone_on_a_wiped_machine(self):
        """Follows the manual up to its last command, which is returned."""
        self.guest.wipe(self.drive)
        *first, last = commands("installing", "1. The gateway")
        for command in first:
            self.run(command.replace("ADDRESS", ADDRESS).replace("apt install", "apt install -y"))
        return last

    def upgrade(self, status=0):
        pull, install = commands("upgrading", "Upgrade")
        self.run(f"cd p1relay && {pull}")
        return self.run(f"cd p1relay && {install}", [GO_AHEAD], status)

    def wait_for_log(self, text):
        """Waits for a line from the gateway's present process."""
        invocation = "$(systemctl show --value --property InvocationID p1relay)"
        search = f"sudo journalctl -o cat _SYSTEMD_INVOCATION_ID={invocation} | grep -F"
        loop = f"until {search} {shlex.quote(text)}; do sleep 5; done"
        return self.run(f"timeout 600 sh -c {shlex.quote(loop)}")

    def check_reads(self):
        """A frame that the meter sends now must reach the manual's subscriber."""
        self.wait_for_log("reading /dev/")
        self.wait_for_log("connected to")
        watch = quoted_command("installing", "mosquitto_sub")
        watch = watch.replace("PASSWORD", shlex.quote(PASSWORD))
        counter, frame = self.meter.next_frame()
        self.guest.send_frame(frame)
        for _ in range(20):
            topic, payload = self.run(f"sleep 3; {watch} -C 1 -W 300").split(" ", 1)
            if json.loads(payload)["frame_counter"] == counter:
                break
        assert (topic, json.loads(payload)["frame_counter"]) == ("p1relay/house/state", counter)

    def check_remembers_and_reads(self):
        """Only a gateway that still has its store can tell that an old frame is a replay."""
        self.wait_for_log("reading /dev/")
        self.guest.send_frame(self.meter.first_frame)
        self.wait_for_log("rejected a frame (replay")
        self.check_reads()

    def retained_topics(self):
        output = self.run(f"{SUBSCRIBE} -t '#' -F %t --retained-only -W 10", status=None)
        return {line for line in output.splitlines() if "/" in line}

    def owner_and_mode(self, path):
        return self.run(f"sudo stat -c '%U %a' {path}")

    def ask_store(self, query):
        script = f"import sqlite3; print(*sqlite3.connect({STORE!r}).execute({query!r}).fetchone())"
        return self.run(f"sudo -u p1relay python3 -c {shlex.quote(script)}")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = Home(tmp_path_factory.mktemp("system"))
    yield home
    home.guest.cut_power()


def test_a_fresh_machine_reads_a_cable_meter(home):
    home.upstream.publish_working_tree()
    install = home.clone_on_a_wiped_machine()
    advice = advised_command(home.run(install.removeprefix("sudo "), status=2))
    assert "nothing was changed" in home.run(advice, [(GO_AHEAD[0], "n\n")], status=2)
    assert home.run("ls -A /opt; getent passwd p1relay", status=None) == ""

    passwords = [
        (r"Choose a password.*: $", "\n"),
        (r"cannot be empty[\s\S]*: $", f"{PASSWORD}\n"),
        (r"again: $", f"{PASSWORD}\n"),
    ]
    answers = [GO_AHEAD, MOSQUITTO, *passwords, *CABLE_METER, SERIAL_FORMAT]
    output = home.run(f"umask 077; {install}", answers)
    assert "installed and running" in output
    assert PASSWORD not in output
    assert "reboot" not in output
    home.check_reads()
    assert home.owner_and_mode("/etc/p1relay/config.toml") == "p1relay 600"
    assert home.run("find p1relay -user root") == ""


def test_the_broker_wants_a_password_and_saves_often(home):
    assert "not authorised" in home.run("mosquitto_sub -t '#' -C 1 -W 60", status=None)
    assert "autosave_interval 300" in home.run("cat /etc/mosquitto/conf.d/*.conf")


def test_it_survives_a_power_cut(home):
    # The store can lose its last half minute, as the manual says.
    home.run("sleep 40")
    home.guest.send_frame(home.meter.next_frame()[1])
    home.run("sleep 1")
    home.guest.cut_power()
    home.guest.boot()
    home.check_remembers_and_reads()
    assert home.ask_store("PRAGMA integrity_check") == "ok"


def test_a_backup_belongs_to_the_owner(home):
    for command in commands("backups", "Back up"):
        home.run(command)
    assert home.owner_and_mode("/mnt/backup/p1relay/*") == "owner 600"
    home.run("cat /mnt/backup/p1relay/* | sudo tee /host/backup.zip >/dev/null")


def test_the_nightly_backup_adds_a_file_or_says_why_not(home):
    *_, user, job = home.run("cat /etc/cron.d/p1relay").split(maxsplit=6)
    as_cron_runs_it = f"sudo -u {user} env -i PATH=/usr/bin:/bin sh -c {shlex.quote(job)}"
    home.run(as_cron_runs_it)
    assert home.run("ls /mnt/backup/p1relay | wc -l") == "2"
    home.run("sudo mv /mnt/backup/p1relay /mnt/unplugged")
    home.run(as_cron_runs_it, status=1)
    results = quoted_command("backups", "sudo journalctl")
    log = home.run(f"sudo journalctl --sync; {results} | cat")
    assert "Wrote /mnt/backup/p1relay/" in log
    assert "mount its drive" in log


def test_a_fatal_error_is_an_error_in_the_journal(home):
    home.run("echo 'hots = 1' | sudo tee -a /etc/p1relay/config.toml")
    home.run(quoted_command("installing", "sudo systemctl restart"), status=1)
    errors = home.run("sudo journalctl --sync; sudo journalctl -u p1relay -p err -o cat | cat")
    assert "hots: unknown key" in errors
    assert "started for" not in errors


def test_one_file_brings_a_wiped_machine_back(home):
    home.clone_on_a_wiped_machine()
    install = quoted_command("backups", "sudo make")
    home.run(install.replace("/PATH/FILE", "/host/backup.zip"), [GO_AHEAD, MOSQUITTO])
    assert home.ask_store("SELECT DISTINCT meter FROM history") == "house"
    home.check_remembers_and_reads()


def test_uninstalling_waits_for_the_broker(home):
    [uninstall] = commands("upgrading", "Remove")
    home.run("sudo systemctl stop mosquitto")
    answers = [GO_AHEAD, (r"all the same\? \[y/N\] $", "\n")]
    assert "nothing was removed" in home.run(f"cd p1relay && {uninstall}", answers, status=2)
    home.run("sudo systemctl start mosquitto")
    home.check_reads()


def test_uninstalling_clears_the_broker_and_keeps_the_data(home):
    assert "homeassistant/device/p1relay_house/config" in home.retained_topics()
    [uninstall] = commands("upgrading", "Remove")
    output = home.run(f"cd p1relay && {uninstall}", [GO_AHEAD])
    assert home.retained_topics() == set()
    assert home.run("find /opt /usr/local/bin /etc/systemd -name '*p1relay*'") == ""
    for kept in ("/etc/p1relay/config.toml", "/var/lib/p1relay"):
        assert kept in output
    assert home.owner_and_mode(f"/etc/p1relay/config.toml {STORE}") == "p1relay 600\np1relay 600"


def test_a_new_installation_uses_what_was_kept(home):
    *_, install = commands("installing", "1. The gateway")
    assert "installed and running" in home.run(f"{install} YES=1")
    home.check_remembers_and_reads()


def test_release_0_3_is_installed_by_its_own_manual(home):
    def follow(heading):
        return commands("installing", heading, RELEASE_0_3)

    home.upstream.publish_release(RELEASE_0_3)
    home.clone_on_a_wiped_machine()
    # From here on, the machine has the groups and the boot settings of a Pi.
    home.run("sudo groupadd spi && sudo groupadd gpio && sudo mkdir -p /boot/firmware")
    home.run("echo '[pi4]' | sudo tee /boot/firmware/config.txt")
    # That manual has a cable's owner skip its last two commands. Only a 32-bit system compiles.
    for command in [*follow("1. The gateway")[:-2], *follow("2. The MQTT broker")]:
        command = command.replace(" python3-dev gcc libffi-dev", "")
        command = command.replace("apt install", "apt install -y")
        typed = [(r"[Pp]assword: $", f"{PASSWORD}\n")] * 2 if "mosquitto_passwd" in command else []
        home.run(f"cd p1relay && {command}", typed)
    # Root's run leaves the bytecode that pip was told to leave out.
    home.run("sudo p1relay gateway --help")
    broker = [(r"broker.*: $", "\n"), (r"user name.*: $", "home\n"), (r": $", f"{PASSWORD}\n")]
    [init] = follow("3. The configuration")
    home.run(init, [*CABLE_METER, *broker, SERIAL_FORMAT])
    home.run("sudo systemctl enable --now p1relay")
    home.check_reads()


def test_a_failed_upgrade_leaves_the_old_version_running(home):
    schema = home.ask_store("PRAGMA user_version")
    home.upstream.publish_working_tree(FAULTY_VERSION)
    output = home.upgrade(status=2)
    assert "a fault of the new version" in output
    assert "p1relay 0.3.0 is still installed, and running" in output
    assert home.ask_store("PRAGMA user_version") == schema
    home.check_remembers_and_reads()


def test_the_upgrade_keeps_the_store_and_switches_spi_on_for_a_node(home):
    home.run("sudo p1relay init --config /etc/p1relay/config.toml --yes --name shed")
    home.upstream.publish_working_tree()
    output = home.upgrade()
    assert "installed and running" in output
    assert "sudo reboot" in output
    assert home.run("p1relay --version").endswith(version_of_clone())
    assert home.run("ls /opt/p1relay-builds | wc -l") == "1"
    assert home.run("grep -v '^#' /boot/firmware/config.txt").split() == [
        *("[pi4]", "[all]", "dtparam=spi=on", "dtoverlay=spi0-0cs")
    ]
    home.check_remembers_and_reads()


def test_the_copy_from_before_the_upgrade_can_be_restored(home):
    copy = home.run("sudo sh -c 'ls /var/backups/p1relay/*-from-0.3.0/store.sqlite3 | tail -n 1'")
    for command in commands("backups", "Restore"):
        home.run(command.replace("FILE", copy))
    home.check_remembers_and_reads()


def test_a_node_is_installed_with_one_command(home):
    [feather] = commands("installing", "Feather RP2040 RFM95")
    home.run(feather)
    assert "P1RELAY_LINK_KEY" in file_on(home.drive, "settings.toml")
    assert "vfat" not in home.run("cat /proc/mounts")
    [ttgo] = commands("installing", "TTGO LoRa32")
    home.run(ttgo)
    assert home.run("find upload ! -user owner") == ""
