"""Former home of this name, until its users import it from `health`."""

from p1relay.health.phrases import grade_of

__all__ = ["grade_of"]
