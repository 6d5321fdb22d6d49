"""The algorithms. They use NumPy and SciPy only, and know nothing of HTTP, SQL, time or names."""

from typing import Any

from evotell.optimizers.base import Optimizer
from evotell.optimizers.shade.clshade import Clshade
from evotell.optimizers.shade.shade import Shade

ALGORITHMS: dict[str, type[Optimizer[Any]]] = {
    "auto": Clshade,
    "clshade": Clshade,
    "shade": Shade,
}
