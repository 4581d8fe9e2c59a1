"""These are the settings that parts of the learning loop share. Distances are in standard space.

A constant that only one part reads stands beside it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    tolerance: float = 0.05  # the user's: the half-width of the interval, as a share of Pf

    # The loop
    growth: float = 0.1  # a round is this share of the runs so far: few fits for few more runs
    single: int = 20  # runs that do not count for that, since most analyses are short
    awaited: int = 3  # rounds for which a run that has not come back is still counted on
    apart: float = 0.01  # a run any nearer to another would repeat it

    # The initial design
    fewest: int = 3  # runs for a fit with any error to judge it by

    # The surrogate
    most_given: int = 1000  # earlier runs in a fit, which costs n³
    catching_up: int = 600  # earlier runs come all at once: this over their number is tuning rounds
    twins: float = 0.05  # earlier runs this near would vouch for one another in leave-one-out
    near_zero: float = 0.1  # a form is judged most where g is below this share of its largest
    max_residual: float = 4.0  # standard deviations: a larger error inflates the spread no further
    explained: float = 0.9  # a collapse where failure is this sure needs no classifier

    # The surrogate of a solver's outputs
    pilot: int = 24  # failure samples that show which outputs govern
    most_margins: int = 6  # with more, the margins' own surrogate, their rival, is of g alone
    better: float = 0.7  # the rival is asked for Pf if it errs under this share as much
    hopeless: float = 3.0  # and if it errs this many times as much, is refitted only now and then
    searched: float = 1.5  # a failure point this near to an earlier analysis's shares its searches

    # The estimator
    population: int = 2500  # samples in a round: Pf to about 3%, enough to steer by
    clusters: int = 8  # kernels on the failure regions; more would each get too few samples
    defensive: float = 0.25  # the share of the proposal that bounds the weights
    rare_side: float = 0.7  # above this Pf it samples safety instead; not 0.5, lest it flicker
    rarest: float = 1e-19  # β near 9: no law is known that far out
    few_variables: int = 10  # with more, a population is too small to fit the final proposal
    sampling_share: float = 0.13  # the final cov in tolerances, which adds little in quadrature
    most_samples: int = 500_000  # a few seconds
    candidates: int = 200  # uncertain samples whose errors are drawn jointly, at a cost of n³
    widen: float = 1.2  # for the kernel's scales, which the draws take as known
    uncancelled: float = 0.5  # errors cancel in Pf only as far as the kernel has their pattern
    unseen: float = 0.3  # in tolerances: no finite set of runs proves a surrogate exact
    unsettled: float = 2.0  # by this factor a surrogate that is cut short understates its error

    # The measured error
    measured: int = 20  # runs near the surface, below which their scatter is no measure
    beyond: float = 2.5  # so many of their errors from the surface, the fit's spread counts again

    # The fireflies
    swarm: int = 48  # six for each of the most points that are reported
    epochs: int = 20  # enough to part the peaks, which a local search then climbs
    separation: float = 0.5  # nearer peaks are one
    most_points: int = 8  # failure points that are reported, each at the cost of a run

    # Exploration
    farthest: float = 8.5  # beyond it a bounded law cannot tell one point from the next
    roughly: float = 0.6  # probes start once Pf is known this well, so they also serve the fit
    fresh_probes: int = 2  # far runs made as probes, since those near others are easy to predict
    futile: float = 0.7  # a point this much nearer to a skipped run than to a sound one would fail
    most_probes: int = 8  # more than these and one a variable, up to ten, found nothing further
    foreseen: float = 0.2  # a leave-one-out error up to this share of g hides no failure
    overshoot: float = 0.3  # a probe goes this far past the surface that it looks for
    exact: float = 1e-3  # an error of Pf this small shows that the form is the model's own

    # Questions with many answers
    floor: float = 1e-8  # β of 5.6 is past every target, so less need only be shown to be less
    scouts: int = 12  # values at which failure regions are sought anew; the others follow them
    knots: int = 23  # values of a long curve that are worked out in full, and more where it bends
    watched: int = 3  # values that a round looks at: the rarest, the least sure, and the stalest
    sparse: float = 1.6  # few runs are near any one value, so its error counts so many times
    evidence_share: float = 0.4  # of the tolerance, for evidence that is learnt itself
    stretches: int = 4  # runs on the surface between the ends of a curve, where none is near
    remote: float = 2.0  # a place that matters and is this far from every run gets a probe

    # The stopping rule
    calm: int = 3  # fits in a row within the tolerance, since fewer can be luck
    well_within: float = 0.5  # unless two are within this share of it
    seasoned: int = 3  # and runs a variable, unless the fit is all but exact
    in_sight: float = 3.0  # within so many tolerances, learning is a better buy than sampling
    patience: tuple[int, int] = (150, 400)  # runs, and four a variable, that learning gets first
    reserve: int = 100  # sampling with fewer true calls says less than an unsettled surrogate
