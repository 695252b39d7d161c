"""Former home of these names, until their users import them from `database`."""

from p1relay.service.store.database import LOCK_OUT, decompressed

__all__ = ["LOCK_OUT", "decompressed"]
