"""Former home of this name, until its users import it from `health`."""

from p1relay.health.overview import Overview

__all__ = ["Overview"]
