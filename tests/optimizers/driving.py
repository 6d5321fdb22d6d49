"""Runs an optimizer in this process, as the service would."""

import numpy as np

from evotell.optimizers import ALGORITHMS, state
from evotell.optimizers.base import Problem, Results
from evotell.optimizers.scores import FAILED
from evotell.store.encoding import pack_piece, pack_state, unpack_piece, unpack_state


def make(algorithm, dimension=4, budget=600, seed=1, problem=None, **options):
    cls = ALGORITHMS[algorithm]
    problem = Problem(
        dimension, budget, seed, **{"lockstep": cls.default_lockstep} | (problem or {})
    )
    return cls(problem, cls.options_type(**options))


def sphere(points):
    return np.sum((points - 0.3) ** 2, axis=1)


def scored(values, violations=0):
    """NaN stands for a failure."""
    scores = np.column_stack(np.broadcast_arrays(violations, values)).astype(float)
    scores[np.isnan(scores[:, 1])] = FAILED
    return scores


def results_of(tags, points, scores):
    return Results(np.asarray(tags), points, scores, points[:, :0])


def evaluated(batch, objective):
    values = objective(batch.points)
    return results_of(
        batch.tags, batch.points.copy(), values if values.ndim == 2 else scored(values)
    )


def reloaded(optimizer):
    """Through the stored form, which must hold nothing but finite numbers."""
    document, arrays, appended = state.dump(optimizer)
    pieces = [*getattr(optimizer, "_stored_pieces", []), pack_piece(appended)]
    for array in [*arrays.values(), appended]:
        for column in [array[name] for name in array.dtype.names or []] or [array]:
            assert np.isfinite(column).all()
    copy = state.load(*unpack_state(pack_state(document, arrays)), map(unpack_piece, pieces))
    copy._stored_pieces = pieces
    return copy


def drive(optimizer, objective=sphere, evaluations=None, between=lambda optimizer: optimizer):
    """Returns the optimizer, and all results in order."""
    seen, left = [], evaluations or optimizer.problem.budget
    while left > 0:
        batch = optimizer.propose(optimizer.problem.workers)
        assert len(batch.points) == len(batch.tags) > 0
        assert ((batch.points >= 0) & (batch.points <= 1)).all()
        seen.append(evaluated(batch, objective))
        left -= len(batch.tags)
        optimizer = between(optimizer)
        optimizer.observe(evaluated(batch, lambda _: seen[-1].scores.copy()))
        optimizer = between(optimizer)
    return optimizer, Results(
        *map(np.concatenate, zip(*(vars(r).values() for r in seen), strict=True))
    )
