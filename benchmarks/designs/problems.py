"""The problems. Each function gives the objective, and then the limits, which hold at ≤ 0.

The G problems are those of the CEC 2006 suite. The others are classics of the literature, except
for the box beam, the shaft and the stepped bar, which are our own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import pi, sqrt
from typing import Any, Literal

import numpy as np

from benchmarks.contest import tasks
from benchmarks.designs import kinks, multimodal

Values = Sequence[Any]
Kind = Literal["Constrained", "With integers", "Plain multimodal", "With kinks"]


@dataclass(frozen=True)
class Design:
    """An axis is a pair of bounds, which are whole numbers for an integer, or a list of choices."""

    function: Callable[[Values], Sequence[float]]
    axes: Sequence[tuple[float, float] | list[str]]
    best_point: Values  # roughly; the boxes are trimmed towards it
    best: float
    is_held_out: bool = False  # of the tuning


def _of(task: tasks.Task) -> Callable[[Values], Sequence[float]]:
    return lambda x: [task.function(x), *task.constraints(x)]


def truss(x: Values) -> list[float]:
    a, b = x
    below = sqrt(2) * a * a + 2 * a * b
    stresses = [(sqrt(2) * a + b) / below, b / below, 1 / (a + sqrt(2) * b)]
    return [100 * (2 * sqrt(2) * a + b), *(2 * stress - 2 for stress in stresses)]


def g04(x: Values) -> list[float]:
    a, b, c, d, f = x
    u = 85.334407 + 0.0056858 * b * f + 0.0006262 * a * d - 0.0022053 * c * f
    v = 80.51249 + 0.0071317 * b * f + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * f + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c * c + 0.8356891 * a * f + 37.293239 * a - 40792.141
    return [cost, -u, u - 92, 90 - v, v - 110, 20 - w, w - 25]


def g06(x: Values) -> list[float]:
    a, b = x
    inner, outer = (a - 5) ** 2 + (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2
    return [(a - 10) ** 3 + (b - 20) ** 3, 100 - inner, outer - 82.81]


def g07(x: Values) -> list[float]:
    a, b, c, d, f, g, h, i, j, k = x
    cost = a * a + b * b + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (f - 3) ** 2
    cost += 2 * (g - 1) ** 2 + 5 * h * h + 7 * (i - 11) ** 2 + 2 * (j - 10) ** 2 + (k - 7) ** 2
    return [
        cost + 45,
        4 * a + 5 * b - 3 * h + 9 * i - 105,
        10 * a - 8 * b - 17 * h + 2 * i,
        -8 * a + 2 * b + 5 * j - 2 * k - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * f - 6 * g,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * f * f - g - 30,
        -3 * a + 6 * b + 12 * (j - 8) ** 2 - 7 * k,
    ]


def g09(x: Values) -> list[float]:
    a, b, c, d, f, g, h = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * f**6 + 7 * g * g
    return [
        cost + h**4 - 4 * g * h - 10 * g - 8 * h,
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * f - 127,
        7 * a + 3 * b + 10 * c * c + d - f - 282,
        23 * a + b * b + 6 * g * g - 8 * h - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * g - 11 * h,
    ]


def g24(x: Values) -> list[float]:
    a, b = x
    first = -2 * a**4 + 8 * a**3 - 8 * a * a + b - 2
    return [-a - b, first, -4 * a**4 + 32 * a**3 - 88 * a * a + 96 * a + b - 36]


def cantilever(x: Values) -> list[float]:
    sag = sum(weight / side**3 for weight, side in zip((61, 37, 19, 7, 1), x, strict=True))
    return [0.0624 * sum(x), sag - 1]


def column(x: Values) -> list[float]:
    d, t = x
    buckling = 8 * 2500 * 250**2 / (pi**3 * 0.85e6 * d * t * (d * d + t * t))
    return [9.82 * d * t + 2 * d, 2500 / (pi * d * t * 500) - 1, buckling - 1]


def i_beam(x: Values) -> list[float]:
    h, b, web, flange = x
    inner = h - 2 * flange
    inertia = web * inner**3 / 12 + b * flange**3 / 6 + 2 * b * flange * ((h - flange) / 2) ** 2
    stress = 180_000 * h / (web * inner**3 + 2 * b * flange * (4 * flange**2 + 3 * h * inner))
    stress += 15_000 * b / (inner * web**3 + 2 * flange * b**3)
    return [5000 / inertia, 2 * b * flange + web * inner - 300, stress - 16]


def bulkhead(x: Values) -> list[float]:
    width, depth, length, t = x
    span = width + sqrt(abs(length**2 - depth**2))
    return [
        5.885 * t * (width + length) / span,
        8.94 * span - t * depth * (0.4 * width + length / 6),
        2.2 * (8.94 * span) ** (4 / 3) - t * depth**2 * (0.2 * width + length / 12),
        0.0156 * width + 0.15 - t,
        0.0156 * length + 0.15 - t,
        1.05 - t,
        depth - length,
    ]


def vessel(x: Values) -> list[float]:
    shell, head, r, length = 0.0625 * x[0], 0.0625 * x[1], x[2], x[3]
    cost = 0.6224 * shell * r * length + 1.7781 * head * r * r
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * r
    volume = pi * r * r * length + 4 / 3 * pi * r**3
    return [cost, 0.0193 * r - shell, 0.00954 * r - head, 1_296_000 - volume]


def rosenbrock(x: Values) -> list[float]:
    z = np.array([*x[:-1], x[-1] / 4])
    return [1 + float(np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2))]


def box_beam(x: Values) -> list[float]:
    """A steel cantilever of 2 m under 5 kN, whose ribs keep its walls from buckling."""
    height, width, wall, ribs = x
    area = height * width - (height - 2 * wall) * (width - 2 * wall)
    inertia = (width * height**3 - (width - 2 * wall) * (height - 2 * wall) ** 3) / 12
    stress, sag = 5000 * 2000 * height / 2 / inertia, 5000 * 2000**3 / (3 * 210e3 * inertia)
    buckling = 210e3 * wall**2 * (0.3 / height**2 + 2 * ((ribs + 1) / 2000) ** 2)
    mass = 7.85e-6 * (2000 * area + 3 * ribs * height * width)
    return [mass, stress - 160, sag - 12, 1.5 * stress - buckling]


def reducer(x: Values) -> list[float]:
    b, m, z, l1, l2, d1, d2 = x
    mass = 0.7854 * b * m * m * (3.3333 * z * z + 14.9334 * z - 43.0934)
    mass += -1.508 * b * (d1**2 + d2**2) + 7.4777 * (d1**3 + d2**3)
    ratios = [
        *(27 / (b * m * m * z), 397.5 / (b * m * m * z * z), m * z / 40, 5 * m / b, b / (12 * m)),
        *(1.93 * l1**3 / (m * z * d1**4), 1.93 * l2**3 / (m * z * d2**4)),
        sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
        sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
        *((1.5 * d1 + 1.9) / l1, (1.1 * d2 + 1.9) / l2),
    ]
    return [mass + 0.7854 * (l1 * d1**2 + l2 * d2**2), *(ratio - 1 for ratio in ratios)]


def shaft(x: Values) -> list[float]:
    """The cost of a hollow shaft in torsion, of one of three metals."""
    outer, ratio, metal = x
    price, strength, modulus = {"a": (1, 90, 80e3), "b": (1.5, 220, 80e3), "c": (0.9, 70, 26e3)}[
        metal
    ]
    polar = pi * outer**4 * (1 - ratio**4) / 32
    twist, wall = 2e6 * 1000 / (modulus * polar), outer * (1 - ratio) / 2
    cost = price * outer**2 * (1 - ratio**2) + 8 * outer
    return [cost, 1e6 * outer / polar / strength - 1, twist / 0.05 - 1, 3 - wall]


def stepped_bar(x: Values) -> list[float]:
    """A cantilever of three sections, whose widths are whole numbers."""
    sections = list(zip(x[:3], x[3:], strict=True))
    stresses = [6e3 * (3 - i) / (b * h * h) - 14 for i, (b, h) in enumerate(sections)]
    sag = sum(weight / (b * h**3) for weight, (b, h) in zip((19, 7, 1), sections, strict=True))
    slender = [h - 8 * b for b, h in sections]
    return [sum(b * h for b, h in sections), *stresses, 1e3 * sag - 0.9, *slender]


_SPRING = [(0.05, 2.0), (0.25, 1.3)]
DESIGNS: dict[Kind, dict[str, Design]] = {
    "Constrained": {
        "truss": Design(truss, [(0.01, 1.0)] * 2, [0.7887, 0.4082], 263.8958),
        "spring": Design(
            _of(tasks.spring()), [*_SPRING, (2.0, 15.0)], [0.0517, 0.3567, 11.29], 0.0126652
        ),
        "welded beam": Design(
            _of(tasks.welded_beam()),
            [(0.1, 2.0), (0.1, 10.0), (0.1, 10.0), (0.1, 2.0)],
            [0.2057, 3.47, 9.037, 0.2057],
            1.724852,
        ),
        "G04": Design(
            g04,
            [(78.0, 102.0), (33.0, 45.0), *[(27.0, 45.0)] * 3],
            [78, 33, 29.995, 45, 36.776],
            -30665.54,
        ),
        "G06": Design(g06, [(13.0, 100.0), (0.0, 100.0)], [14.095, 0.843], -6961.814),
        "G07": Design(
            g07,
            [(-10.0, 10.0)] * 10,
            [2.17, 2.36, 8.77, 5.1, 0.99, 1.43, 1.32, 9.83, 8.28, 8.38],
            24.30621,
        ),
        "G24": Design(g24, [(0.0, 3.0), (0.0, 4.0)], [2.3295, 3.1785], -5.508013),
        "cantilever": Design(
            cantilever, [(1.0, 30.0)] * 5, [6.02, 5.31, 4.49, 3.5, 2.15], 1.339956
        ),
        "column": Design(column, [(2.0, 14.0), (0.2, 0.8)], [5.451, 0.292], 26.53133, True),
        "G09": Design(
            g09, [(-10.0, 10.0)] * 7, [2.33, 1.95, -0.48, 4.37, -0.62, 1.04, 1.59], 680.6301, True
        ),
        "I-beam": Design(
            i_beam,
            [(10.0, 80.0), (10.0, 50.0), (0.9, 5.0), (0.9, 5.0)],
            [80, 50, 0.9, 2.3218],
            0.0130741,
            True,
        ),
        "bulkhead": Design(
            bulkhead, [*[(1.0, 100.0)] * 3, (0.1, 5.0)], [57.69, 34.15, 57.69, 1.05], 6.842958, True
        ),
    },
    "With integers": {
        "spring": Design(_of(tasks.spring()), [*_SPRING, (2, 15)], [0.0519, 0.3617, 11], 0.012666),
        "vessel": Design(
            vessel,
            [(1, 99), (1, 99), (10.0, 200.0), (10.0, 200.0)],
            [13, 7, 42.098, 176.64],
            6059.714,
        ),
        "Rosenbrock": Design(rosenbrock, [(-2.0, 2.0), (-2.0, 2.0), (-8, 8)], [1, 1, 4], 1),
        "box beam": Design(
            box_beam,
            [(40.0, 250.0), (20.0, 150.0), (1.0, 8.0), (0, 20)],
            [250, 22.65, 2.484, 18],
            23.27417,
        ),
        "shaft": Design(
            shaft, [(20.0, 120.0), (0.0, 0.95), ["a", "b", "c"]], [73.06, 0.918, "a"], 1425.232
        ),
        "reducer": Design(
            reducer,
            [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)],
            [3.5, 0.7, 17, 7.3, 7.715, 3.35, 5.287],
            2994.471,
            True,
        ),
        "welded beam": Design(
            _of(tasks.welded_beam()),
            [(0.1, 2.0), (1, 10), (1, 10), (0.1, 2.0)],
            [0.1849, 4, 9, 0.2074],
            1.76756,
            True,
        ),
        "stepped bar": Design(
            stepped_bar,
            [*[(1, 8)] * 3, *[(5.0, 40.0)] * 3],
            [3, 3, 2, 24, 19.94, 15.02],
            161.8603,
            True,
        ),
    },
    "Plain multimodal": {
        "Branin": Design(multimodal.branin, [(-5.0, 10.0), (0.0, 15.0)], [pi, 2.275], 0.3978874),
        "camel": Design(multimodal.camel, [(-3.0, 3.0), (-2.0, 2.0)], [0.0898, -0.7126], -1.031628),
        "Hartmann 3": Design(
            multimodal.hartmann3, [(0.0, 1.0)] * 3, [0.1146, 0.5556, 0.8525], -3.86278
        ),
        "Hartmann 6": Design(
            multimodal.hartmann6,
            [(0.0, 1.0)] * 6,
            [0.2, 0.15, 0.477, 0.275, 0.312, 0.657],
            -3.322368,
        ),
        "Shekel": Design(multimodal.shekel, [(0.0, 10.0)] * 4, [4] * 4, -10.1532),
        "Ackley": Design(multimodal.ackley, [(-5.0, 10.0)] * 5, [0] * 5, 1),
        "Goldstein-Price": Design(multimodal.goldstein_price, [(-2.0, 2.0)] * 2, [0, -1], 3, True),
        "Styblinski-Tang": Design(
            multimodal.styblinski_tang, [(-5.0, 5.0)] * 3, [-2.9035] * 3, -117.4985, True
        ),
        "Levy": Design(multimodal.levy, [(-10.0, 10.0)] * 4, [1] * 4, 1, True),
    },
}


def _steps(count: int) -> Design:
    best = [10 * sqrt(step) for step in range(count, 0, -1)]
    return Design(kinks.steps, [(5.0, 40.0)] * count, best, sum(best))


def _worst(kind: Kind, name: str, scales: float | Sequence[float] = 1) -> Design:
    design = DESIGNS[kind][name]
    return replace(design, function=kinks.one_series(design.function, scales))


DESIGNS["With kinks"] = {
    "3 steps": _steps(3),
    "5 steps": _steps(5),
    "8 steps": _steps(8),
    "ten bars": Design(
        kinks.ten_bars,
        [(0.1, 40.0)] * 10,
        [30.5, 0.1, 23.2, 15.2, 0.1, 0.55, 7.46, 21, 21.5, 0.1],
        5060.85,
    ),
    "spring": _worst("Constrained", "spring"),
    "welded beam": _worst("Constrained", "welded beam", [13600, 30000, 1, 5, 1, 0.25, 6000]),
    "box beam": _worst("With integers", "box beam", [160, 12, 240]),
    "vessel": _worst("With integers", "vessel", [1, 1, 1_296_000]),
    "column": _worst("Constrained", "column"),
    "G09": _worst("Constrained", "G09", 100),
    "I-beam": _worst("Constrained", "I-beam", [300, 16]),
    "reducer": _worst("With integers", "reducer"),
}
