"""What a cell says: a name, a number or a time."""

from typing import Any

import numpy as np

Cells = np.ndarray[Any, Any]  # of StringDType: 16 bytes a cell, where a str takes 60


def plainly_spaced(text: str) -> str:
    """With plain spaces for those that do not break."""
    return text.replace("\xa0", " ").replace("\u202f", " ")
