import threading
import time

from p1relay.link.events import StrangerHeard
from p1relay.service import worker
from p1relay.service.inbox import Inbox
from p1relay.service.store.store import Store
from tests.receiver.service.rig import READINGS, counters, deliver, running, smarty_frames
from tests.support.broker import wait_until


def test_a_hung_disk_stalls_no_source_and_starves_the_watchdog(
    tmp_path, port, subscriber, monkeypatch
):
    disk_answers, append = threading.Event(), Store.commit
    monkeypatch.setattr(Store, "commit", lambda *call: disk_answers.wait() and append(*call))
    with running(tmp_path, port) as service:
        assert service.stalled() == []
        monkeypatch.setattr(worker, "_STALLED_AFTER_S", 1)
        deliver(service, *smarty_frames(5))
        wait_until(lambda: "the intake" in service.stalled())
        assert set(service.stalled()) <= {"the intake", "the MQTT client"}  # both use the store
        assert subscriber.texts(READINGS) == []  # A reading is not published before it is stored.
        disk_answers.set()
        assert counters(subscriber.wait_for_json(READINGS, 5)) == [1, 2, 3, 4, 5]
        wait_until(lambda: not service.stalled())


def test_a_part_that_fails_at_every_step_makes_no_progress(tmp_path, port, monkeypatch, log):
    monkeypatch.setattr(worker, "_STALLED_AFTER_S", 1)
    monkeypatch.setattr(worker, "_PAUSE_AFTER_BUG_S", 0.01)
    with running(tmp_path, port) as service:
        monkeypatch.setattr(Store, "maintain", lambda _: time.sleep("a while"))
        wait_until(lambda: "the intake" in service.stalled())
    assert log.messages.count("internal error in the intake (TypeError); please report it") == 1
    log.clear()


def test_cables_leave_room_for_the_radio():
    inbox, event = Inbox(), StrangerHeard(1, "")
    while inbox.wait_for_room(0):
        assert inbox.put(event)
    assert sum(inbox.put(event) for _ in range(5000)) == 1800
