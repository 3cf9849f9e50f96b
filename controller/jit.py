"""How this project compiles with numba: cached on disk, and without holding the GIL."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from numba import config, njit
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

P = ParamSpec("P")
R = TypeVar("R")


IS_DISABLED = bool(config.DISABLE_JIT)
# A `compiled` function makes no array: its caller brings them. Numba then has no references
# to count, which would take half of the kernel's time, and far less to compile.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    return _cached(njit(nogil=True, **_OPTIONS)(function))


def compiled_with_arrays(function: Callable[P, R]) -> Callable[P, R]:
    """Slower, but it may make arrays, and it asks nothing unusual of numba."""
    return _cached(njit(nogil=True, error_model="numpy")(function))


def compiled_inner(function: Callable[P, R]) -> Callable[P, R]:
    """Compiled as part of each compiled function that calls it. From Python it is plain Python."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


class _Cache(FunctionCache):  # type: ignore[misc]
    """One that costs a compile, and no more, when a power cut has torn it or the disk is full."""

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        # Numba watches only a function's own file, and would keep old code from its neighbours.
        folder = Path(self._py_func.__code__.co_filename).parent
        while (folder.parent / "__init__.py").exists() and folder.parent != Path(__file__).parent:
            folder = folder.parent
        return (*super()._index_key(*arguments), _fingerprint(folder))

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


@cache
def _fingerprint(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    kept = (source for source in sources if b"@compiled" in source or b"numba" in source)
    return sha256(b"".join(kept)).hexdigest()


def _cached(dispatcher: Any) -> Any:
    with suppress(RuntimeError, OSError, AttributeError):  # it then compiles in every process
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        except RuntimeError:  # a read-only install, and a user with no home
            config.CACHE_DIR = str(_private_folder())
            dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


def _private_folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"peakhold-cache-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o077:
        raise PermissionError(folder)  # a cache is code, so nobody else may have a hand in it
    return folder
