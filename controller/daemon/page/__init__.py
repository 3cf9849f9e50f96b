"""The status page, `/healthz` and `/metrics`: read-only, and made from snapshots alone.

A `StatusPage` serves one daemon, and is stopped before its successor starts, so a reload rebinds
the port. Building one has no side effects. It calls the daemon's `snapshot` and `is_advancing` from
its own thread. A port in use raises nothing: it is reported as the fault "page", and retried.
"""

from controller.daemon.page.server import StatusPage

__all__ = ["StatusPage"]
