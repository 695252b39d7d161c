"""What can go wrong with `reset_counter`. test_app.py has the reset itself."""

from p1relay.app.resets import reset_as_asked
from tests.receiver.service.rig import make_config


def told(folder, data, number):
    messages = []
    reset_as_asked(make_config(folder, 1883), data, {"house": number}, messages.append)
    return messages


def test_a_number_that_is_there_from_the_first_start_never_acts(tmp_path):
    assert told(tmp_path, tmp_path, 1) == []
    (tmp_path / "state").mkdir()
    assert told(tmp_path, tmp_path, 1) == []


def test_a_reset_that_fails_says_so_and_does_not_come_by_surprise_later(tmp_path):
    (tmp_path / "state").mkdir()  # with no store in it
    [message] = told(tmp_path, tmp_path, 1)
    assert message.startswith("cannot reset house")
    assert told(tmp_path, tmp_path, 1) == []


def test_a_number_that_cannot_be_recorded_does_not_act(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "data").touch()
    [message] = told(tmp_path, tmp_path / "data", 1)
    assert message.startswith("reset_counter has no effect")
