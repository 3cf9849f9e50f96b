"""The `peakhold` command. Each command parses, calls and prints, and imports only what it runs."""

import atexit
import gc
import os
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated

import typer

from controller.cli import commands
from controller.errors import InputError

_LONG_LIVED = ("run", "demo")

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for module in iter_modules(commands.__path__):
    # A trailing underscore lets a command be named like a keyword.
    app.command(module.name.rstrip("_"))(
        import_module(f"{commands.__name__}.{module.name}").command
    )


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version  # slow to import

        print(f"peakhold {version('peakhold')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run a home battery for the lowest electricity bill, demand charges included."""


def with_whole_globs(words: list[str]) -> list[str]:
    """A shell turns `--data *.csv` into one flag and many files, so each is given the flag."""
    spelled: list[str] = []
    for word in words:
        follows = spelled[-2:-1] == ["--data"] and not word.startswith("-")
        if follows and Path(word).suffix == Path(spelled[-1]).suffix != "" and Path(word).is_file():
            spelled.append("--data")
        spelled.append(word)
    return spelled


def _collect_seldom() -> None:
    """Imports and a file's rows make many objects and no garbage, so searching them is waste."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # the interpreter searches them all once more as it ends


def main() -> None:
    # The models' matrices are so small that sharing one among threads takes several times as long.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    words = with_whole_globs(sys.argv[1:])
    if words and words[0] not in _LONG_LIVED:
        _collect_seldom()
    try:
        app(words, prog_name="peakhold")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
