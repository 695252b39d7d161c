from p1relay.demo.embedded_broker import embedded_broker
from tests.support.broker import Subscriber, is_listening


def test_relays_messages_and_stops():
    with embedded_broker() as port, Subscriber(port) as subscriber:
        subscriber.publish("a/b", "hello")
        assert subscriber.wait_for("a/b") == ["hello"]
    assert not is_listening(port)
