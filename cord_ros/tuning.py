"""The estimator's constants. Evidence is in nats: the log of the odds that a closure is true."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # The outline
    longest_span: int = 32  # steps composed into one edge, while the outline has room

    # Evidence
    tails: float = 8.0  # degrees of freedom of true errors, which reach far beyond a Gaussian's
    doubt: float = 0.2  # weight of wider errors: from a bias, or where short loops are quiet
    bias: float = 0.2  # sigmas in every step, that odometry may have beside its stated noise
    least_miss: float = 10.0  # sigmas: a closure that is nearer than this to the truth is true
    cluster_gap: int = 12  # steps: closures this near each other may stem from one look-alike place
    cluster_evidence: float = 2.0  # nats for each e-fold of a cluster's length
    most_support: float = 6.0  # nats from other clusters, which may all be vague and false
    lone_odds: float = 0.7  # nats in favour of a closure of which nothing else is known
    experience: float = 3.0  # clusters: how soon those already judged outweigh the last two values
    neighbours: int = 6  # other clusters that each cluster is compared with
    true_share: float = 0.3  # of those, at worst
    near_loop: float = 0.1  # of a map's mean square size: a long loop within it can show the scale
    least_loops: int = 12  # that it takes to overrule the stated covariances
    gate: float = 25.0  # chi2 with six degrees of freedom exceeds this once in 3,000
    blunder: float = 100.0  # chi2 that no tail explains
    plausible_turn: float = 0.5  # rad: a short loop that is further out holds a false closure
    scale_limits: tuple[float, float] = (1e-6, 1e4)  # of true over stated variance
    overstated: float = 2.0  # true over stated variance, from which the stated is not believed
    noisy: float = 10.0  # a source's variance over its teammates', from which it counts for less
    least_weight: float = 0.3  # of a closure against odometry, where covariances are too tight

    # Verdicts
    first_bar: float = 12.0  # nats that the first closures need; it halves from round to round
    last_bar: float = 1.0  # below this, the bar drops to even odds
    gross: float = -15.0  # nats: such a closure strains true ones until they look false too
    margin: float = 1.5  # nats more that it takes to change a map in use; less leaves it unsure
    far: float = 2.0  # m between two maps that are worth telling apart
    vague: float = 3.0  # log of the volume by which a prediction exceeds the closure's own noise
    trickle: float = 0.05  # of those kept: when no more come in a round, the bar falls
    slight_change: float = 0.02  # of all closures: so few sharp ones need no further round
    rounds: int = 40  # bounds a review's work
    admissions: int = 3  # of one closure, so that rivals do not take turns for ever
    guess: float = 0.01  # of the usual information: a step with less may be no odometry at all
    witnesses: int = 3  # closures that it takes to overrule such a step
    breaks: int = 4  # of those steps tried in one review, as each costs another
    heading_sigma: float = 0.1  # rad: position priors must fix a heading this well

    # Fitting
    linear_turn: float = 0.03  # rad: a step this small needs no new linearisation
    iterations: int = 25

    # The dynamics
    least_stride: int = 8  # poses from knot to knot
    most_knots: int = 1500  # beyond these, the stride doubles
    most_awake: int = 10_000  # poses that one step moves
    largest_turn: float = 0.5  # rad, of one kick
    other_minimum: tuple[float, float] = (0.25, 1.0)  # rad and m, from a review's map to the state
    most_momentum: float = 0.95  # the share of the velocity that a step keeps
    tolerance: float = 1e-6  # of the cost: a step that promises less is calm
    live_tolerance: tuple[float, ...] = (0.02, 0.05, 0.05, 0.5, 1.0)  # in chi2, while input flows

    # Pacing, in ticks and in nominal microseconds of work
    slice: float = 40_000  # of work in one tick
    live_slice: float = 15_000  # and while input flows
    duty: float = 0.02  # the share of the time that goes to reviews while input flows
    idle_duty: float = 0.002  # and to those of constraints that the gate was sure of
    step_duty: float = 0.015  # and to steps
    mass_duty: float = 0.005  # and to factorising the coarse level
    joining: float = 2.0  # times the share for reviews, until observations have joined the robots
    batch: int = 10  # ticks between two batches of those, at least
    slight_news: float = 0.05  # of all constraints: no more than these wait for the idle duty
    most_gated: int = 24  # new constraints at once: more are left to a review
    reserve: float = 1_000_000  # of work that may be done ahead of that share
    prompt: int = 4  # ticks of a round trip, up to which a small graph is finished together
    lull: int = 60  # ticks without input, after which the share no longer applies
    stillness: int = 200  # ticks without input, after which a long mission counts as finished
    patience: tuple[int, int] = (20, 200)  # ticks to wait for a few pages, and for many


TUNING = Tuning()
