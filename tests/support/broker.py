"""Real brokers on free loopback ports, and a client that records what they deliver.

with any_broker(tmp_path) as port, Subscriber(port) as subscriber:
    ...
    [reading] = subscriber.wait_for_json("p1relay/house/readings")
"""

import getpass
import json
import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from p1relay.config.sections import LOOPBACK
from p1relay.demo.embedded_broker import embedded_broker, free_port
from tests.support.environment import find_program, program

__all__ = ["LOOPBACK", "Mosquitto", "Subscriber", "any_broker", "free_port", "wait_until"]

PATIENCE_S = 60


def wait_until(condition, what="the condition", timeout=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextmanager
def any_broker(folder):
    """The port of Mosquitto, or of the embedded broker where that is missing, except in CI."""
    if find_program("mosquitto") or os.environ.get("CI"):
        with Mosquitto(folder) as mosquitto:
            yield mosquitto.port
    else:
        with embedded_broker() as port:
            yield port


class Mosquitto:
    """Can be stopped and started again on the same port. Skips the test if it is not installed.

    `users` maps names to passwords, and shuts out anonymous clients. `acl` is an ACL file's text.
    `settings` are further lines of mosquitto.conf, after the listener's.
    """

    def __init__(self, folder, *, users=None, acl=None, settings=()):
        self.port = free_port()
        self._program = program("mosquitto")
        self._folder = folder / f"mosquitto-{self.port}"
        self._folder.mkdir()
        self._process = None
        lines = [
            f"user {getpass.getuser()}",  # as root it would become a user who cannot read `folder`
            f"persistence_location {self._folder}/",
            f"allow_anonymous {'false' if users else 'true'}",
        ]
        if users:
            text = "".join(f"{name}:{password}\n" for name, password in users.items())
            passwords = self._write("passwords", text)
            subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if acl is not None:
            lines.append(f"acl_file {self._write('acl', acl)}")
        lines += [f"listener {self.port} {LOOPBACK}", *settings]
        self._settings = self._write("mosquitto.conf", "\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def start(self):
        with (self._folder / "log").open("a") as log:
            command = [self._program, "-c", self._settings]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: self._process.poll() is not None or is_listening(self.port), "Mosquitto")
        assert self._process.poll() is None, self.log

    def stop(self):
        if self._process is not None:
            self.resume()
            self._process.terminate()
            self._process.wait(PATIENCE_S)
            self._process = None

    def freeze(self):
        """Keep the connections open, and answer nothing."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def change_acl(self, acl):
        self._write("acl", acl)
        self._process.send_signal(signal.SIGHUP)

    def _write(self, name, text):
        path = self._folder / name
        path.touch(mode=0o600)
        path.write_text(text)
        return path


@dataclass(frozen=True)
class Message:
    topic: str
    text: str
    qos: int
    retained: bool  # was waiting on the broker when the subscriber came


class Subscriber:
    """Subscribed once its `with` block starts. A `session` name has the broker queue for it.

    It takes `delay_s` over each message, as one does that writes to a database.
    """

    def __init__(self, port, topic="#", *, login=None, tls=None, session=None, delay_s=0):
        self.messages = []
        self._port = port
        self._delay_s = delay_s
        self._subscribed = threading.Event()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id=session or "", clean_session=session is None
        )
        if login:
            client.username_pw_set(*login)
        if tls:
            client.tls_set_context(tls)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = self._on_message

    def __enter__(self):
        self._client.connect(LOOPBACK, self._port)
        self._client.loop_start()
        assert self._subscribed.wait(PATIENCE_S), "the broker did not accept the subscriber"
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic, text, retain=False):
        self._client.publish(topic, text, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

    def texts(self, topic):
        return [message.text for message in self.messages if message.topic == topic]

    def json(self, topic):
        return [json.loads(text) for text in self.texts(topic)]

    def retained(self):
        """The retained topics, if it has seen every message so far."""
        last = {message.topic: message.text for message in self.messages}
        passing = ("/readings", "/check", "homeassistant/status")
        return {topic for topic, text in last.items() if text and not topic.endswith(passing)}

    def wait_for(self, topic, count=1):
        """Every payload on `topic` so far, once there are at least `count`."""
        wait_until(lambda: len(self.texts(topic)) >= count, f"{count} message(s) on {topic}")
        return self.texts(topic)

    def wait_for_json(self, topic, count=1):
        return [json.loads(text) for text in self.wait_for(topic, count)]

    def wait_for_last(self, topic, text):
        wait_until(lambda: self.texts(topic)[-1:] == [text], f"{text!r} on {topic}")

    def _on_message(self, _client, _data, message):
        if self._delay_s:
            time.sleep(self._delay_s)
        text = message.payload.decode()
        self.messages.append(Message(message.topic, text, message.qos, message.retain))
