"""The status page, `/healthz` and `/metrics`: read-only, and made from snapshots alone.

Each daemon has a `StatusPage`, which it stops before a successor starts, so a reload rebinds.
Building one touches nothing. It calls `snapshot` and `is_advancing` on its own thread. A port that
is taken raises nothing: it is the fault "page", and is tried again.
"""

from controller.daemon.page.server import StatusPage

__all__ = ["StatusPage"]
