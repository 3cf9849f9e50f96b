"""When a service may next be asked. It is stored, so that restarts use up no quota."""

from random import uniform
from typing import Literal

from pydantic import BaseModel, ConfigDict

from controller.config.feeds import PolledSource
from controller.daemon.feeds.slots import FeedError
from controller.tariff.calendar import DAY_S

FIRST_RETRY_S, LONGEST_RETRY_S = 60.0, 3600.0
LEAST_REFUSAL_S = 300.0
_LAG = 0.05, 0.1  # after a round time, as shares of the time between fetches


class RefusalError(FeedError):
    """The service is not to be asked for a while, even after a restart."""

    def __init__(self, text: str, wait_s: float) -> None:
        super().__init__(text)
        self.wait_s = wait_s


class PollSchedule(BaseModel):
    """When a polled feed is next due, and how much of its daily quota is spent. It is stored."""

    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1] = 1
    origin: str = ""  # a hash of the settings to which `fetched_s` applies
    fetched_s: float = 0.0  # the last success
    tried_s: float = 0.0
    wait_s: float = 0.0  # from `tried_s`
    barred_s: float = 0.0  # the part of that wait that a restart does not shorten
    failures: int = 0
    day: int = 0
    requests: int = 0  # on that UTC day

    def resume(self, origin: str, source: PolledSource) -> None:
        """Shorten the wait after a restart, which may have fixed a token or the settings."""
        if origin != self.origin:
            self.origin, self.fetched_s = origin, 0.0
        mended = self.failures or not self.fetched_s
        longest_s = FIRST_RETRY_S if mended else 60 * source.refresh_minutes * (1 + _LAG[1])
        self.wait_s = max(min(self.wait_s, longest_s), self.barred_s)

    def remaining_s(self, now_s: float) -> float:
        self.tried_s = min(self.tried_s, now_s)  # the clock may have been set back
        return self.tried_s + self.wait_s - now_s

    def spend(self, now_s: float, source: PolledSource) -> None:
        """Count a request that is about to be made."""
        if now_s // DAY_S != self.day:
            self.day, self.requests = int(now_s // DAY_S), 0
        if self.requests >= source.requests_per_day:
            raise FeedError(f"has had its {source.requests_per_day} requests for today (UTC)")
        self.requests += 1
        self.tried_s, self.wait_s, self.barred_s = now_s, FIRST_RETRY_S, 0.0

    def succeed(self, now_s: float, source: PolledSource) -> None:
        """Schedule the next fetch just after a round time, which is when prices appear."""
        every_s = 60 * source.refresh_minutes
        self.fetched_s = self.tried_s = now_s
        self.wait_s = every_s - now_s % every_s + uniform(*_LAG) * every_s
        self.failures = 0

    def fail(self, now_s: float, error: Exception) -> None:
        back_off_s = min(FIRST_RETRY_S * 2 ** min(self.failures, 16), LONGEST_RETRY_S)
        self.barred_s = 0.0
        if isinstance(error, RefusalError):
            self.barred_s = min(max(error.wait_s, LEAST_REFUSAL_S, back_off_s), DAY_S)
        self.tried_s, self.wait_s = now_s, max(back_off_s * uniform(0.9, 1), self.barred_s)
        self.failures += 1
