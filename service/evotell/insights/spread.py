"""The spread of each output in a sample, and the share of its runs that keep the limits."""

import numpy as np
from scipy.special import betaincinv

from evotell.insights.observed import Observed
from evotell.models.scales import summable
from evotell.studies.errors import ConflictError
from evotell_client.protocol import Spread
from evotell_client.protocol.exploring import Interval, OutputSpread


def spread_of(seen: Observed) -> Spread:
    """A search's trials say nothing of a yield, since they are not spread evenly."""
    if not seen.plan.search.explores:
        raise ConflictError(f"only a sample or a grid has a yield, got {seen.plan.spec.algorithm}")
    if not (runs := len(seen.points) + seen.failed):
        raise ConflictError(f"the study {seen.plan.spec.name} has no result yet")
    outputs = []
    for name, values in seen.values.items():
        limits = [limit for limit in seen.plan.goal.limits if limit.output == name]
        values = summable(values[~np.isnan(values)])
        kept = sum(all(limit.excess(value) <= 0 for limit in limits) for value in values.tolist())
        outputs.append(
            OutputSpread(
                name=name,
                mean=values.mean(),
                std=values.std(ddof=min(len(values) - 1, 1)),
                min=values.min(),
                max=values.max(),
                kept=_share(kept, runs) if limits else None,
            )
        )
    kept = int(seen.is_feasible.sum())
    return Spread(runs=runs, failed=seen.failed, kept=_share(kept, runs), outputs=outputs)


def _share(count: int, runs: int) -> Interval:
    """With the interval of Clopper and Pearson (1934). It is cautious for an even sample."""
    low = betaincinv(count, runs - count + 1, 0.025) if count else 0.0
    high = betaincinv(count + 1, runs - count, 0.975) if count < runs else 1.0
    return Interval(value=count / runs, low=float(low), high=float(high))
