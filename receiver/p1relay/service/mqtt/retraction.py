from p1relay.service.mqtt.retained import retract

__all__ = ["retract"]
