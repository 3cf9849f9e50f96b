"""Parsers of single cells: column names, numbers and timestamps."""

from typing import Any

import numpy as np

Cells = np.ndarray[Any, Any]  # of StringDType: 16 bytes a cell, where a str takes 60


def normalise_spaces(text: str) -> str:
    """Replace no-break spaces with plain ones."""
    return text.replace("\xa0", " ").replace("\u202f", " ")
