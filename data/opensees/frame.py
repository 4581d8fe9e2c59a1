"""A steel portal frame pushed sideways under gravity load, in OpenSeesPy. Units: N and mm.

The members yield along their length (fibre sections), and the columns feel P-delta.
"""

import openseespy.opensees as ops

HEIGHT, SPAN = 4000.0, 6000.0
# Depth, flange width, flange thickness and web thickness of an HEB 200 and an IPE 300.
COLUMN, BEAM = (200.0, 200.0, 15.0, 9.0), (300.0, 150.0, 10.7, 7.1)
HARDENING = 0.02
STEPS = 4


def _section(tag: int, depth: float, width: float, flange: float, web: float) -> None:
    inner = depth / 2 - flange
    ops.section("Fiber", tag)
    ops.patch("rect", 1, 2, 1, inner, -width / 2, depth / 2, width / 2)
    ops.patch("rect", 1, 2, 1, -depth / 2, -width / 2, -inner, width / 2)
    ops.patch("rect", 1, 6, 1, -inner, -web / 2, inner, web / 2)
    ops.beamIntegration("Lobatto", tag, tag, 5)


def _build(E: float, fy: float) -> None:
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    for tag, place in enumerate([(0.0, 0.0), (SPAN, 0.0), (0.0, HEIGHT), (SPAN, HEIGHT)], 1):
        ops.node(tag, *place)
    ops.fix(1, 1, 1, 1)
    ops.fix(2, 1, 1, 1)
    ops.uniaxialMaterial("Steel02", 1, fy, E, HARDENING, 18.0, 0.925, 0.15)
    _section(1, *COLUMN)
    _section(2, *BEAM)
    ops.geomTransf("PDelta", 1)
    ops.geomTransf("Linear", 2)
    ops.element("forceBeamColumn", 1, 1, 3, 1, 1)
    ops.element("forceBeamColumn", 2, 2, 4, 1, 1)
    ops.element("forceBeamColumn", 3, 3, 4, 2, 2)


def solve(E: float, fy: float, H: float, V: float) -> dict[str, float | list[float]]:
    """The sway of the beam, and the rotation of each member's ends against its chord.

    The side load H and the load V on each column grow together.
    """
    _build(E, fy)
    ops.timeSeries("Linear", 1)
    ops.pattern("Plain", 1, 1)
    ops.load(3, H, -V, 0.0)
    ops.load(4, 0.0, -V, 0.0)
    ops.system("BandGeneral")
    ops.numberer("Plain")
    ops.constraints("Plain")
    ops.test("NormDispIncr", 1e-8, 50)
    ops.algorithm("Newton")
    ops.integrator("LoadControl", 1 / STEPS)
    ops.analysis("Static")
    if ops.analyze(STEPS) != 0:
        raise RuntimeError("the frame found no equilibrium")
    sway = ops.nodeDisp(3, 1)
    # Past the limit load, Newton's method can end with the frame leaning far against the load.
    if sway < 0:
        raise RuntimeError("the frame found only an unstable equilibrium")
    rotations = [turn for member in (1, 2, 3) for turn in ops.basicDeformation(member)[1:]]
    return {"sway": sway, "rotation": rotations}


def margin(E: float, fy: float, H: float, V: float) -> float:
    """The frame fails at a drift of 2.5%."""
    return 0.025 * HEIGHT - solve(E, fy, H, V)["sway"]
