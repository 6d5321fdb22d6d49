"""Functions with many minima, beyond those of the designs."""

import numpy as np

from benchmarks.contest.tasks import Values

WAVELENGTHS = np.linspace(420, 700, 15)  # nm


def michalewicz(x: Values) -> list[float]:
    z = np.array(x)
    return [-float(np.sum(np.sin(z) * np.sin(np.arange(1, len(z) + 1) * z * z / np.pi) ** 20))]


def schwefel(x: Values) -> list[float]:
    return [418.9829 * len(x) - float(np.sum(np.array(x) * np.sin(np.sqrt(np.abs(x)))))]


def rosenbrock(x: Values) -> list[float]:
    z = np.array(x)
    return [float(np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2))]


def coating(thicknesses: Values) -> list[float]:
    """The mean reflectance in percent of glass under layers of alternating refractive index."""
    admittance = np.full(len(WAVELENGTHS), 1.52 + 0j)
    for layer, thickness in enumerate(thicknesses):
        index = 1.38 if (len(thicknesses) - layer) % 2 else 2.1
        turn = 1j * np.tan(2 * np.pi * index * thickness / WAVELENGTHS)
        admittance = (admittance + index * turn) / (1 + admittance * turn / index)
    return [100 * float(np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))]
