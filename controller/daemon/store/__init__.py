"""The daemon's persistent state, in one SQLite file."""

from controller.daemon.store.contents import Feed, Override, Store, StoredSession
from controller.daemon.store.database import StoreError

__all__ = ["Feed", "Override", "Store", "StoreError", "StoredSession"]
