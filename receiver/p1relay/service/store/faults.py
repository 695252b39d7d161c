"""Former home of this name, until its user imports it from `database`."""

from p1relay.service.store.database import FAULTS

__all__ = ["FAULTS"]
