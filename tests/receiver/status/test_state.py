from tests.receiver.status.scene import power_reading
from tests.receiver.status.test_server import fetch

STATE = "/state.json?meter=house"


def test_no_state_is_given_unless_it_is_live(scene, serve):
    server = serve(scene)
    assert fetch(server, STATE).status == 503
    scene.overview.note_reading("house", power_reading(5), '{"power_w": 5.0}')
    answer = fetch(server, STATE)
    assert (answer.text, answer.headers["Content-Type"]) == ('{"power_w": 5.0}', "application/json")
    scene.fall_silent(60)
    answer = fetch(server, STATE)
    assert (answer.status, "power_w" in answer.text) == (503, False)


def test_it_needs_the_password_and_a_meters_name(scene, serve):
    assert fetch(serve(scene, "sesame"), STATE).status == 401
    answer = fetch(serve(scene), "/state.json?meter=barn")
    assert (answer.status, answer.text) == (400, "Give `meter` as one of: house.\n")
