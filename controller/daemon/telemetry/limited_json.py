"""Parse untrusted JSON, within limits of size and nesting."""

import json
from typing import Any

from controller.config.telemetry import MAX_NESTING


class JsonError(Exception):
    """A description of the bad input, worded to end a sentence. It quotes none of the input."""


def read_json(data: bytes, max_bytes: int) -> Any:
    """Every number comes back as a float."""
    if len(data) > max_bytes:
        limit = f"{max_bytes >> 20} MiB" if max_bytes >> 20 else f"{max_bytes >> 10} KiB"
        raise JsonError(f"more than the limit of {limit}")
    try:
        document = json.loads(data.decode("utf-8-sig", errors="replace"), parse_int=float)
        if not _is_too_deep(document):
            return document
    except ValueError:
        raise JsonError("something that is not JSON") from None
    except RecursionError:
        pass
    raise JsonError(f"JSON nested more than {MAX_NESTING} deep")


def _is_too_deep(document: Any) -> bool:
    level = [document]
    for _ in range(MAX_NESTING + 1):
        if not (nests := [node for node in level if isinstance(node, dict | list)]):
            return False
        level = [each for n in nests for each in (n.values() if isinstance(n, dict) else n)]
    return True
