"""When work runs: the tick's beat, slow work in the background, and compiling in a child."""

from controller.daemon.jobs.background import Job

__all__ = ["Job"]
