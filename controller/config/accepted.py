"""A copy of the configuration that the daemon is running on, in systemd's runtime folder.

With it, the battery is released after a crash even if the file has been spoiled meanwhile. The
credentials are copied too, since systemd does not show them to `ExecStopPost`.
"""

import shutil
from contextlib import suppress
from pathlib import Path

from controller.config.environment import credentials_directory, runtime_directory
from controller.config.loading import load_config
from controller.config.settings import Config

_NAME = "accepted.toml"


def keep_accepted(path: Path) -> None:
    if folder := runtime_directory():
        with suppress(OSError):
            shutil.copyfile(path, folder / "scratch").replace(folder / _NAME)
            if source := credentials_directory():
                (folder / "credentials").mkdir(mode=0o700, exist_ok=True)
                for file in source.iterdir():
                    shutil.copyfile(file, folder / "credentials" / file.name)


def load_accepted(path: Path) -> Config:
    """The configuration last in force, or else the file as it is."""
    folder = runtime_directory()
    return load_config(path, copy=folder / _NAME if folder and (folder / _NAME).exists() else None)
