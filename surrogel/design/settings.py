"""The loop's constants as a design has them. Moves are in the unit cube, and the rest in β."""

from dataclasses import dataclass

from ..active.settings import Settings


@dataclass(frozen=True)
class DesignSettings(Settings):
    epochs: int = 12  # a basin needs only to be told from the others
    rarest: float = 1e-14  # far beyond any target, so a rarer failure decides nothing

    # Reading β
    deciding_error: float = 0.015  # about 5% of Pf, for a β that decides the design
    reported_error: float = 0.05  # for one that is only reported, or steers a move
    reported_rounds: int = 5  # reporting is worth no more rounds than these
    active: float = 0.05  # a β this near its target is active
    near: float = 0.5  # and one this near could become so: it gets the fine sample
    probe_reach: float = 1.0  # failure this far beyond the target lowers β by under 0.02
    unchecked: float = 2.0  # a β this far above it is not worth runs at inputs so extreme
    witnesses: int = 2  # runs on each predicted failure surface, which the fit has not seen

    # Moving the design
    neighbourhood: float = 0.2  # a local fit takes the runs this near
    surround: float = 0.1  # its first runs lie this far around the design, to give it a slope
    longest_move: float = 0.15  # so a move stays within them
    shortest_move: float = 0.002  # below it the sample's noise steers
    same_design: float = 0.05  # witnesses this near still vouch for a design
    allowance: float = 0.001  # the aim above each target, so that rounding never leaves it below
    rough: int = 2**12  # samples while the design moves
    fine: int = 2**16  # and for the last word: β to about 0.003
    anchors: int = 32  # points that stand for a failure surface while the optimiser runs
    most_moves: int = 40  # without a run, before giving up
    most_polishes: int = 6  # steps on the fine sample, each half as long as the last

    # Looking for a cheaper design
    saving: float = 0.002  # a smaller share of the cost is not worth runs
    saving_in_beta: tuple[float, float] = (0.01, 0.05)  # its limits, as a cost may be near 0
    rival: float = 3.0  # another basin costs a whole refinement, so must promise so many savings
    basins: int = 3  # that are followed at once, each for a run a round
    basin_separation: float = 0.1  # nearer optima are one
