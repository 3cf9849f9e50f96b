"""Scheduling of work: the control tick, background jobs, and compiling in a child process."""

from controller.daemon.jobs.background import Job

__all__ = ["Job"]
