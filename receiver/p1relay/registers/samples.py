from p1relay.metering.samples import REGISTER_UNITS

__all__ = ["REGISTER_UNITS"]
