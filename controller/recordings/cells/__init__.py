"""What a cell says: a name, a number or a time."""

from typing import Any

import numpy as np

Cells = np.ndarray[Any, Any]  # of StringDType: 16 bytes a cell, where a str takes 60
