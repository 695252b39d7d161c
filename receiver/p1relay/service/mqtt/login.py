from p1relay.service.mqtt.connection import connect

__all__ = ["connect"]
