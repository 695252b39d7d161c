"""Former home of this name, until its user imports it from `store`."""

from p1relay.service.store.store import reset_request_path as path_of

__all__ = ["path_of"]
