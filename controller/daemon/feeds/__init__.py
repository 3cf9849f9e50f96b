"""Prices and solar forecasts, from MQTT and the web to the controller.

    payload or reply → slots → screening → a Track, kept in the store → a Series on the controller

The daemon builds one `FeedService` for each configuration. That
touches nothing, and raises InputError for a price feed with no `[tariff.spot]`. It then:

- subscribes to `topics`, and passes every message to `receive`;
- calls `start()` before the first tick, and `stop()` after the last;
- on each tick with a session, before planning advances, runs
  `if feeds.apply(session.controller, now_s): session.planning.ask()`;
- keeps `recorded(start_s, end_s)` in the history, and shows `health(now_s)`.

`Config.feeds` is a `controller.config.feeds.Feeds`, so `Config.secrets()` lists its tokens.
"""

from controller.daemon.feeds.service import FeedHealth, FeedService

__all__ = ["FeedHealth", "FeedService"]
