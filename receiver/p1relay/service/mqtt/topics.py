"""The names of the MQTT topics, which users' scripts rely on.

Names come from the configuration and from fixed field names, never from text that a meter sent.
"""

import re
from dataclasses import dataclass

ONLINE, OFFLINE = "online", "offline"


@dataclass(frozen=True)
class Topics:
    prefix: str
    discovery_prefix: str

    @property
    def status(self) -> str:
        return f"{self.prefix}/status"

    @property
    def home_assistant_status(self) -> str:
        return f"{self.discovery_prefix}/status"

    def state(self, meter: str) -> str:
        return f"{self.prefix}/{meter}/state"

    def readings(self, meter: str) -> str:
        return f"{self.prefix}/{meter}/readings"

    def availability(self, meter: str) -> str:
        return f"{self.prefix}/{meter}/availability"

    def link(self, meter: str) -> str:
        return f"{self.prefix}/{meter}/link"

    def home_assistant(self, meter: str) -> str:
        return f"{self.prefix}/{meter}/home_assistant"

    def check(self, meter: str) -> str:
        return f"{self.prefix}/{meter}/check"

    def value(self, meter: str, field: str) -> str:
        return f"{self.prefix}/{meter}/values/{field}"

    def device_id(self, meter: str) -> str:
        """Returns the meter's device id in Home Assistant.

        The id includes the topic prefix, so that two gateways can use the same meter name.
        """
        return re.sub(r"[^A-Za-z0-9_-]", "_", f"{self.prefix}_{meter}")

    def discovery(self, meter: str) -> str:
        return f"{self.discovery_prefix}/device/{self.device_id(meter)}/config"

    @property
    def discovery_check(self) -> str:
        """A topic for testing whether the broker's ACL allows discovery messages.

        It lies beside the real discovery topics, but Home Assistant ignores it.
        """
        return f"{self.discovery_prefix}/device/{self.device_id('doctor')}/check"


def is_discovery(topic: str) -> bool:
    return topic.endswith("/config")


def is_availability(topic: str) -> bool:
    return topic.endswith("/availability")
