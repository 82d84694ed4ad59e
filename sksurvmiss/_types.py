"""Type aliases shared by the package."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Columns: TypeAlias = str | int | slice | Sequence[str | int] | Array | Callable[[Any], Any]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
