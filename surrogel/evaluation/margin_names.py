"""From the margins that a user tells, under the user's names, to those that the model returns.

The model calls its margins after its functions: ``g1``, ``g2``, or ``g.a``, ``g.b``. Where a study
gives one function a system, the model returns the ways to fail instead, such as ``g.a and b``.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..model.system import System


def with_member_names(system: System, members: Mapping[str, Any]) -> System:
    """The same system, which also knows what a study calls each of its functions."""
    names = {id(member): name for name, member in members.items()}
    named = replace(system)
    # This is no field of System, since journals keep a digest of its fields.
    in_order = tuple(names.get(id(function), "") for function in system.functions())
    object.__setattr__(named, "_member_names", in_order)
    return named
