"""By how much a rule is broken, as numbers that a search can follow downhill."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evotell.domain.expressions.evaluation import ORDERS, Floats, Lookup, difference, evaluate
from evotell.domain.expressions.syntax import Node

# An excess aims this share of its terms inside an order, so that rounding cannot break the rule.
MARGIN = 1e-11
STRICT_MARGIN = 1e-7  # the same for < and >, where a simulator may well fail at equality

_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}

Excess = tuple[Floats, Floats]  # amounts that hold at ≤ 0, and 1 where one must be exactly 0


def clauses(rule: Node) -> Iterator[Node]:
    """The parts that must all hold."""
    rule = _without_not(rule)
    if rule.operation == "and":
        for operand in rule.operands:
            yield from clauses(operand)
    else:
        yield rule


def excess(node: Node, lookup: Lookup, movable: set[str]) -> Excess:
    """Infinite if no small change of the `movable` names could matter, or if it is undefined."""
    node = _without_not(node)
    if node.operation in ("and", "or"):
        return _joined([excess(one, lookup, movable) for one in node.operands], node.operation)
    if node.operation == "in" and node.names & movable:
        first, *items = (evaluate(operand, lookup).numbers for operand in node.operands)
        misses = (np.where(np.isnan(first - item), np.inf, first - item) for item in items)
        return _joined([(miss, np.array(1.0)) for miss in misses], "or")
    if node.operation == "if":
        test, *sides = node.operands
        is_true = evaluate(test, lookup).numbers != 0
        yes, no = (excess(side, lookup, movable) for side in sides)
        return np.where(is_true, yes[0], no[0]), np.where(is_true, yes[1], no[1])
    if node.operation in (*ORDERS, "==") and node.names & movable:
        gaps, sizes = difference(*(evaluate(side, lookup) for side in node.operands))
        margin = MARGIN if "=" in node.operation else STRICT_MARGIN
        is_equality = node.operation == "=="
        amounts = gaps if is_equality else ORDERS[node.operation] * gaps + margin * sizes
        return np.where(np.isnan(amounts), np.inf, amounts), np.array(float(is_equality))
    holds = np.abs(evaluate(node, lookup).numbers) > 0
    return np.where(holds, -np.inf, np.inf), np.array(0.0)


def _joined(parts: list[Excess], operation: str) -> Excess:
    """The operand that is nearest to holding for `or`, and the farthest for `and`."""
    amounts, equalities = parts[0]
    for other, are_equalities in parts[1:]:
        ours = np.where(equalities, np.abs(amounts), amounts)
        theirs = np.where(are_equalities, np.abs(other), other)
        wins = theirs < ours if operation == "or" else theirs > ours
        amounts, equalities = (
            np.where(wins, other, amounts),
            np.where(wins, are_equalities, equalities),
        )
    return amounts, equalities


def _without_not(node: Node) -> Node:
    """Moves a `not` inwards, by De Morgan's laws."""
    if node.operation != "not":
        return node
    inner = node.operands[0]
    if inner.operation in ("and", "or"):
        negated = tuple(Node("not", (operand,)) for operand in inner.operands)
        return Node("or" if inner.operation == "and" else "and", negated)
    if inner.operation in _OPPOSITES:
        return replace(inner, operation=_OPPOSITES[inner.operation])
    return _without_not(inner.operands[0]) if inner.operation == "not" else node
