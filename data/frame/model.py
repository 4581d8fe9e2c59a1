"""A three-storey steel frame with semi-rigid connections in an earthquake. Units: kgf, cm, s."""

from numpy import ndarray

import surrogel as sg
from surrogel.structures import Frame, Section, synthetic_record

GRAVITY = 981.0
SPAN, HEIGHT = 732.0, 366.0
DAMPING = 0.05
ALLOWED_DRIFT = 1 / 80  # of the storey's height

HEB260 = Section(area=118.4, inertia=14920.0)
IPE400 = Section(area=84.5, inertia=23130.0)
IPE360 = Section(area=72.7, inertia=16270.0)

# A peak of 1 g. For a record of your own: read_record(path, scale=GRAVITY).scaled(peak=GRAVITY)
RECORD = synthetic_record(peak=GRAVITY, rng=0)


def rigid(beam: Section) -> float | ndarray:
    """The stiffness from which a connection counts as rigid: 25·EI/L, at the nominal modulus."""
    return 25 * 2.1e6 * beam.inertia / SPAN


def frame(K1: ndarray, K2: ndarray, W: ndarray, E: ndarray) -> Frame:
    return Frame(
        bays=[SPAN],
        storeys=[HEIGHT] * 3,
        modulus=E,
        columns=HEB260,
        beams=[IPE400, IPE360, IPE360],
        connections=[K1 * rigid(IPE400), K2 * rigid(IPE360), K2 * rigid(IPE360)],
        masses=W * (SPAN / 100) / GRAVITY,
    )


def solve(K1: ndarray, K2: ndarray, W: ndarray, PGA: ndarray, E: ndarray) -> dict[str, ndarray]:
    """The largest drift of each storey during the record."""
    return {"drift": frame(K1, K2, W, E).peak_drifts(RECORD, damping=DAMPING, scale=PGA).T}


margin = sg.Model(solve, margin=lambda drift: ALLOWED_DRIFT - drift.max(axis=0))
