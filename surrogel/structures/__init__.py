"""Linear trusses, plane frames and ground motion: plain mechanics, in any consistent units."""

from .frame import Frame, FrameHistory, FrameModes, FrameSolution, Section
from .ground_motion import GroundMotion, synthetic_record
from .records import read_record
from .truss import Truss, TrussSolution

__all__ = [
    "Frame",
    "FrameHistory",
    "FrameModes",
    "FrameSolution",
    "GroundMotion",
    "Section",
    "Truss",
    "TrussSolution",
    "read_record",
    "synthetic_record",
]
