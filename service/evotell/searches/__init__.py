"""The algorithms. They search the unit cube, and know nothing of HTTP, SQL or time."""

from typing import Any

from evotell.searches.auto.portfolio import Portfolio
from evotell.searches.base import Optimizer
from evotell.searches.cma.cma_es import CmaEs
from evotell.searches.exploring import Grid, Sample
from evotell.searches.papers.crdpso.crdpso import Crdpso
from evotell.searches.papers.crdpso.rdpso import Rdpso
from evotell.searches.papers.csa_de import CsaDe
from evotell.searches.papers.egea.egea import Egea
from evotell.searches.papers.shade.clshade import Clshade
from evotell.searches.papers.shade.shade import Shade

ALGORITHMS: dict[str, type[Optimizer[Any]]] = {
    "auto": Portfolio,
    "clshade": Clshade,
    "csa-de": CsaDe,
    "egea": Egea,
    "crdpso": Crdpso,
    "cma-es": CmaEs,
    "shade": Shade,
    "rdpso": Rdpso,
}
EXPLORERS: dict[str, type[Optimizer[Any]]] = {"sample": Sample, "grid": Grid}
