import pytest

from p1relay.health.diagnosis import diagnose
from tests.receiver.status.scene import Scene


def findings(scene):
    return diagnose(scene.overview.snapshot())


def kinds(scene):
    return [(finding.kind, finding.severity.name) for finding in findings(scene)]


def test_a_healthy_meter_has_no_findings(scene):
    scene.run(600)
    assert kinds(scene) == []


def test_patience_at_the_start_runs_out(scene):
    assert kinds(scene) == [("starting", "NOTE")]
    scene.wait(300)
    [finding] = findings(scene)
    assert finding.title == "No reading for 5 minutes"
    assert "p1relay doctor" in finding.advice


@pytest.mark.parametrize(("margin_db", "advice"), [(16, "has power"), (1, "signal was weak")])
def test_a_node_that_is_not_heard(scene, margin_db, advice):
    scene.run(60, margin_db=margin_db)
    scene.fall_silent(600)
    [finding] = findings(scene)
    assert finding.kind == "node_not_heard"
    assert "10 minutes ago" in finding.advice
    assert advice in finding.advice


@pytest.mark.parametrize(("garbled", "kind"), [(False, "meter_silent"), (True, "meter_garbled")])
def test_a_node_that_is_heard_puts_the_fault_on_the_meter_side(scene, garbled, kind):
    scene.run(60)
    scene.fall_silent(40)
    for _ in range(5):
        scene.hear(meter_silent=True, meter_garbled=garbled)
        scene.wait(125)  # every other heartbeat is lost
        assert kinds(scene) == [(kind, "ERROR")]
    scene.wait(600)
    assert kinds(scene) == [("node_not_heard", "ERROR")]


def test_a_slow_link_is_not_taken_for_a_lost_node(scene):
    for _ in range(4):
        scene.wait(400)
        scene.hear(meter_silent=True)
    scene.wait(399)
    assert kinds(scene) == [("meter_silent", "ERROR")]


def test_packets_without_frames(scene):
    scene.run(60)
    scene.fall_silent(600)
    scene.hear()
    [finding] = findings(scene)
    assert (finding.kind, finding.title) == ("no_readings", "No reading for 10 minutes")
    assert "no whole frame" in finding.advice


def test_a_node_that_has_only_just_gone_quiet(scene):
    scene.run(60)
    scene.fall_silent(45)
    [finding] = findings(scene)
    assert finding.advice.startswith("Nothing has come from the node since.")


def test_the_first_few_frames_give_no_delivery_rate(scene):
    scene.run(20, delivery_rate=0.5)
    assert kinds(scene) == []


def test_a_silent_cable_blames_no_node(scene):
    scene.read()
    scene.fall_silent(600)
    [finding] = findings(scene)
    assert "P1 cable" in finding.advice
    assert "node" not in finding.title + finding.advice


def test_rejections_with_no_reading_are_the_error_and_carry_their_advice(scene):
    scene.wait(600)
    scene.hear()
    scene.overview.note_rejection("house", "tag", "the key does not fit; check `key`", 1200)
    scene.wait(4)
    [finding] = findings(scene)
    assert kinds(scene) == [("rejected_tag", "ERROR")]
    assert finding.advice == (
        "The key does not fit; check `key`. Rejected so far: 1,200, the latest 4 seconds ago."
    )


def test_an_old_rejection_does_not_hide_a_lost_node(scene):
    scene.hear()
    scene.overview.note_rejection("house", "length", "cut off")
    scene.wait(300)
    assert kinds(scene) == [("node_not_heard", "ERROR"), ("rejected_length", "WARNING")]


def test_a_stray_rejection_is_a_warning_that_passes(scene):
    scene.run(60)
    scene.overview.note_rejection("house", "crc", "damaged")
    assert kinds(scene) == [("rejected_crc", "WARNING")]
    scene.run(600)
    assert kinds(scene) == []


def test_one_faded_packet_raises_no_warning(scene):
    scene.run(60)
    scene.hear(margin_db=0)
    assert kinds(scene) == []
    scene.run(120, margin_db=2)
    assert kinds(scene) == [("weak_signal", "WARNING")]


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ({"delivery_rate": 0.5}, [("frames_lost", "WARNING")]),
        ({"delivery_rate": 0.5, "node_duty_cycle": 0.095}, [("airtime_used_up", "NOTE")]),
        ({"node_reset_cause": "brownout", "node_uptime_s": 90}, [("node_restarted", "WARNING")]),
        ({"node_reset_cause": "brownout", "node_uptime_s": 9000}, []),
        ({"node_reset_cause": "power_on", "node_uptime_s": 90}, []),
        ({"node_reset_cause": "reload", "node_uptime_s": 90}, []),
        ({"node_version": None}, []),
        ({"node_outdated": True}, [("node_outdated", "NOTE")]),
        (dict.fromkeys(["delivery_rate", "node_uptime_s", "node_reset_cause", "meter_silent"]), []),
    ],
)
def test_what_a_working_link_reports(scene, link, expected):
    scene.run(600, **link)
    assert kinds(scene) == expected


@pytest.mark.parametrize("cause", ["brownout", "software", "watchdog", "exception"])
def test_only_a_brownout_is_blamed_on_the_supply(scene, cause):
    scene.run(600, node_reset_cause=cause, node_uptime_s=90)
    [finding] = diagnose(scene.overview.snapshot())
    assert ("supply" in finding.advice) == (cause == "brownout")


def test_a_broker_outage_and_the_catching_up(scene):
    scene.run(60)
    scene.overview.set_problem("broker", "nas.local:1883 refuses the connection")
    scene.overview.set_backlog(1500)
    [finding] = findings(scene)
    assert finding.advice == (
        "nas.local:1883 refuses the connection. Waiting to be sent: 1,500 readings."
    )
    scene.overview.set_problem("broker", None)
    scene.overview.set_backlog(1480)
    assert kinds(scene) == [("backlog", "NOTE")]
    scene.overview.set_backlog(1)
    assert kinds(scene) == []


def test_a_backlog_that_does_not_fall_is_no_matter_of_pace(scene):
    scene.run(60)
    for readings in (1, 0, 20, 40):  # The broker takes one last reading, and freezes.
        scene.overview.set_backlog(readings)
    [finding] = findings(scene)
    assert (finding.kind, "backlog_per_second" in finding.advice) == ("broker_stalled", False)
    scene.overview.set_backlog(35)
    assert kinds(scene) == [("backlog", "NOTE")]
    scene.run(10)
    assert kinds(scene) == [("broker_stalled", "NOTE")]


def test_the_worst_comes_first_and_a_new_subject_is_shown(scene):
    scene.run(60)
    for subject in ("store", "fan", "broker"):
        scene.overview.set_problem(subject, "it failed")
    assert kinds(scene) == [("broker", "ERROR"), ("store", "WARNING"), ("fan", "WARNING")]


def test_a_broken_source_is_named_once_and_excuses_only_its_own_meters():
    scene = Scene("house", "barn", "shed")
    scene.run(60)
    scene.read(name="barn")
    scene.read(name="shed")
    scene.overview.set_problem("radio", "no answer on SPI")
    scene.overview.set_problem("serial", "/dev/ttyUSB0 is gone", meter="barn")
    for name in ("house", "barn", "shed"):
        scene.fall_silent(200, name)
    assert [(finding.kind, finding.meter) for finding in findings(scene)] == [
        ("radio", None),
        ("serial", "barn"),
        ("no_readings", "shed"),
    ]


@pytest.mark.parametrize(
    ("is_rate_auto", "spreading_factor", "advice"),
    [
        (False, 7, 'set `spreading_factor = "auto"`'),
        (True, 9, None),
        (True, 12, "as slow as it can go"),
        (False, 12, "as slow as it can go"),
    ],
)
def test_a_small_margin_is_no_fault_while_the_gateway_can_slow_down(
    scene, is_rate_auto, spreading_factor, advice
):
    scene.run(600, margin_db=3, spreading_factor=spreading_factor, is_rate_auto=is_rate_auto)
    assert kinds(scene) == ([("weak_signal", "WARNING")] if advice else [])
    assert all(advice in finding.advice for finding in findings(scene))


def test_a_lock_out_explains_why_no_readings_come(scene):
    scene.run(60)
    scene.overview.set_problem("lock-out", "its counter has gone back", "house")
    scene.fall_silent(100)
    assert kinds(scene) == [("lock-out", "ERROR")]
