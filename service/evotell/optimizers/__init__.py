"""The algorithms. They use NumPy and SciPy only, and know nothing of HTTP, SQL, time or names."""

from typing import Any

from evotell.optimizers.auto.policy import Auto
from evotell.optimizers.base import Optimizer
from evotell.optimizers.cma.cma_es import CmaEs
from evotell.optimizers.crdpso.crdpso import Crdpso
from evotell.optimizers.crdpso.rdpso import Rdpso
from evotell.optimizers.csa_de import CsaDe
from evotell.optimizers.egea.egea import Egea
from evotell.optimizers.shade.clshade import Clshade
from evotell.optimizers.shade.shade import Shade

ALGORITHMS: dict[str, type[Optimizer[Any]]] = {
    "auto": Auto,
    "clshade": Clshade,
    "csa-de": CsaDe,
    "egea": Egea,
    "crdpso": Crdpso,
    "cma-es": CmaEs,
    "shade": Shade,
    "rdpso": Rdpso,
}
