"""Prices and solar forecasts, from MQTT and the web to the planner.

    payload or reply → slots → FeedScreen → CachedSeries, kept in the store → FeedSeries

The daemon builds one `FeedService` for each configuration. That has no side effects, and raises
InputError for a price feed with no `[tariff.spot]`. The daemon subscribes to its `topics`, passes
every message to `receive`, and calls `start()` before the first tick and `stop()` after the last.

At each tick it calls `refresh(now_s)` before planning, and replans if `series` has changed. It
keeps `recorded(start_s, end_s)` in the history, and publishes `health(now_s)`.

`Config.feeds` is a `controller.config.feeds.Feeds`, so `Config.secrets()` lists its tokens.
"""

from controller.daemon.feeds.service import FeedHealth, FeedService

__all__ = ["FeedHealth", "FeedService"]
