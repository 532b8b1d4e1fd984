"""The array type that the whole package shares."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
