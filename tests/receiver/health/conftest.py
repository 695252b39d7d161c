from tests.receiver.status.conftest import scene

__all__ = ["scene"]
