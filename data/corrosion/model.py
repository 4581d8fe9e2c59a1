"""A simply supported steel I-beam that rusts on all faces. Units: N, mm and years."""

import numpy as np
from numpy import ndarray

SPAN, DEPTH, WIDTH, FLANGE, WEB = 9000.0, 500.0, 200.0, 16.0, 10.2


def section(A: ndarray, B: ndarray, t: ndarray) -> dict[str, ndarray]:
    """The uniform loads that yield it in bending and in shear, for a unit yield stress.

    Each face has lost A·t^B.
    """
    loss = A * t**B
    depth, width = DEPTH - 2 * loss, WIDTH - 2 * loss
    # Some of each plate is always left, so that the farthest samples keep a section.
    flange, web = (0.5 + np.logaddexp(0, plate - 2 * loss - 0.5) for plate in (FLANGE, WEB))
    modulus = width * flange * (depth - flange) + web * (depth - 2 * flange) ** 2 / 4
    shear = web * (depth - 2 * flange) / np.sqrt(3)
    return {"resistance": np.array([8 * modulus / SPAN**2, 2 * shear / SPAN])}
