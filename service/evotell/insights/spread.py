"""The spread of each output in a sample, and the share of its runs that keep the limits."""

import numpy as np
from scipy.special import betaincinv

from evotell.insights.observed import Observed
from evotell.models.scales import summable
from evotell.studies.errors import ConflictError
from evotell_client.protocol import Spread
from evotell_client.protocol.exploring import Interval, OutputSpread


def spread_of(seen: Observed) -> Spread:
    """Only a sample's own trials count, since no others are spread evenly over the space."""
    spec = seen.plan.spec
    if spec.algorithm != "sample":
        raise ConflictError(f"only a sample has a yield, got {spec.algorithm}")
    if not (runs := int(seen.is_even.sum()) + seen.even_failed):
        raise ConflictError(f"the sample of {spec.name} has no result of its own yet")
    outputs = []
    for name, values in seen.even_values.items():
        role, tame = seen.plan.goal.roles[name], summable(values)
        kept = np.sum(values == np.clip(values, role.min, role.max))
        is_limited = (role.min, role.max) != (None, None)
        outputs.append(
            OutputSpread(
                name=name,
                mean=tame.mean(),
                std=tame.std(ddof=min(len(values) - 1, 1)),
                min=tame.min(),
                max=tame.max(),
                kept=_share(int(kept), len(values) + seen.even_failed) if is_limited else None,
            )
        )
    feasible = _share(int(seen.is_feasible[seen.is_even].sum()), runs)
    return Spread(runs=runs, failed=seen.even_failed, kept=feasible, outputs=outputs)


def _share(count: int, runs: int) -> Interval:
    """With the interval of Clopper and Pearson (1934). It is cautious for an even sample."""
    low = betaincinv(count, runs - count + 1, 0.025) if count else 0.0
    high = betaincinv(count + 1, runs - count, 0.975) if count < runs else 1.0
    return Interval(value=count / runs, low=float(low), high=float(high))
