"""What outlives the process, in one SQLite file."""

from controller.daemon.store.contents import Feed, Override, Stay, Store
from controller.daemon.store.database import StoreError

__all__ = ["Feed", "Override", "Stay", "Store", "StoreError"]
