"""Linear trusses, plane frames and ground motion: plain mechanics, in any consistent units."""

from .truss import Truss, TrussSolution

__all__ = ["Truss", "TrussSolution"]
