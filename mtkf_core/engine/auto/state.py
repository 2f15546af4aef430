"""What `auto` keeps, by name.

There are two vectors. `known` holds what is learned of the sensors, and outlives every track.
`followed` holds one target, and any number of those can share one `known`.
"""

from __future__ import annotations

from typing import NamedTuple

from mtkf_core.algebra import Matrix, Vector, kernel, matrix_at
from mtkf_core.algebra.records import Record, length, record, viewer
from mtkf_core.engine.setup import Setup
from mtkf_core.filters.scoring import Variance


@record
class Habits(Record):
    """How targets have moved so far, which is what a new track expects."""

    process_noise: float  # the geometric mean of q; 0: not yet known
    speed: float  # the mean square of the velocity on one axis
    count: int  # samples that went into these
    anchor_noise: float  # the geometric mean of the anchors' variances
    period: float  # the longest of the sensors' periods, in seconds


@record
class Sensor(Record):
    gain: Variance  # σ
    bearing: Variance  # τ
    additive: Variance  # scales the learned shape to give R
    factor: Variance  # scales a message's covariance to give R
    gain_is_given: bool
    bearing_is_given: bool
    additive_is_given: bool
    uses_factor: bool  # whether its last sample did
    on_map: bool  # whether its fixes are map coordinates, which no gain scales
    ranges: bool  # whether it is an anchor
    mean_gain: float  # as in the settings
    guess: float  # the squared step between two fixes that its noise was guessed from
    count: int  # samples learned from
    period: float  # its usual time between samples; 0: not yet known
    axis: int  # that it looks along: 1, 2, 3 for x, y, z, negated for the opposite direction
    surveyed: int  # fixes that went into its heading
    crowded: bool  # whether it has seemed to see a second target
    crowded_at: float  # and when it last did
    misfit: float  # of an anchor: how far its ranges usually are from the track, as they come
    heard: int  # ranges that went into that


@record
class Verdict(Record):
    """What the evidence says of one group of sensors."""

    reach: float  # their usual distance to a target
    count: int  # samples that went into `reach`
    edge: float  # the mean of their first direction feature, 1 − cos
    sweep: float  # and its variance
    has_moved: bool  # whether a track was ever seen from two viewpoints
    is_shared: bool  # whether from two sensors
    news: float  # nats of information, summed over all samples
    overlap: float  # the sum of √(news · the target's own share in the innovation)
    unread: float  # news since the last review
    waited: int  # samples since then
    still_information: float  # on one mean gain, from a target that stands still
    still_gain: float  # the logarithm that it suggests
    still_seat: int  # where that sensor's constants begin
    reviews: int
    account: int  # the one that is applied
    edition: int  # grows whenever the applied constants change


@record
class Head(Record):
    """The numbers that go with a branch."""

    process_noise: Variance  # q
    agility: float  # the usual share of q in the innovation
    time: float
    support: int  # samples that it has taken; 0: there is no such branch
    group: int  # whose constants its J is for
    edition: int  # of the constants that it was computed with


@record
class Sums(Record):
    """Of products of a track's origins o and fixes f, each less its mean."""

    count: int
    oo: float
    of: float
    ff: float
    is_best: bool  # whether they are the best evidence so far of a target at rest


@record
class Target(Record):
    sums: Sums
    tentative: bool  # whether it may be clutter, which must teach the sensors nothing
    assigned: bool  # whether its samples are chosen for it, so that it needs no rival
    anchored: bool  # whether the position is measured, and not just summed up from velocities
    newest: float  # the stamp of the last sample, used or not
    viewer: int  # the sensor that sent it; -1: none
    lagging: float  # the sum of Page's test, in standard deviations
    trend: float  # a running mean of what that sums
    has_rival: bool
    run: int  # by how many samples the rival has lately done better than the track
    run_start: float
    rival_locates: bool  # whether the rival is about the position, or the velocity
    rival_start: float
    rival_count: int  # samples that it has taken since
    waits: bool  # for enough ranges to start from
    waits_since: float
    mirrored: bool  # whether only flat anchors see it, so that it has a mirror image
    extent: float  # of those anchors


@record
class Trace(Record):
    """What one sensor has lately said of one target."""

    count: int
    time: float
    strikes: int  # samples in a row that were refused
    strikes_start: float
    fades: int  # in a row


HABITS, SENSOR, VERDICT = length(Habits), length(Sensor), length(Verdict)
HEAD, TARGET, TRACE = length(Head), length(Target), length(Trace)
habits_at, sensor_at, verdict_at = viewer(Habits), viewer(Sensor), viewer(Verdict)
head_at, target_at, trace_at = viewer(Head), viewer(Target), viewer(Trace)
POSE = 12  # floats: a position and a rotation


class Group(NamedTuple):
    """The calibration constants of the sensors that are calibrated together."""

    number: int
    verdict: Verdict
    constants: Vector  # c, as applied
    covariance: Matrix  # Σ, of the ones that fit the data best
    doubt: Matrix  # the mean square error of the applied ones, drift included
    score: Vector  # Σ BᵀS⁻¹e, had the constants been 0
    information: Matrix  # Σ BᵀS⁻¹B


class Prior(NamedTuple):
    given: Vector  # a group's constants as in the settings
    spread: Vector  # their standard deviations; an offset's as a share of the reach
    drift: Vector  # the standard deviations of their slow drifts
    precision: Matrix  # the inverse of their correlation
    depth: Vector  # in spreads, what they are expected to be if depth is reported as range


class Branch(NamedTuple):
    """One account of where the target is: a Kalman filter, given the applied constants c.

    Were they c + δ in truth, the state would be x + J δ with covariance P.
    """

    x: Vector
    P: Matrix
    J: Matrix
    dx: Vector  # the derivatives of x and P by log q, from which q is learned
    dP: Matrix


class Slot(NamedTuple):
    """Where a branch is kept."""

    head: Head
    branch: Branch
    constants: Vector  # that it was computed with
    whole: Vector


class Trail(NamedTuple):
    trace: Trace
    fix: Vector  # the last one, in the world
    earlier: Vector  # the one before
    pose: Vector  # the sensor's, at the last one


class Visit(NamedTuple):
    """All that one sensor's sample of one target touches."""

    known: Vector
    habits: Habits
    sensor: Sensor
    heading: Vector  # the sum of its first directions
    shape: Matrix  # of its additive noise, with a mean variance of 1
    group: Group
    first: int  # where its constants begin among the group's
    followed: Vector
    target: Target
    lag: Vector  # the recent innovations' direction, in the state's space
    mirror: Vector  # a point of the anchors' plane, and its normal on the target's side
    means: Vector  # of the origins and of the fixes that went into the sums
    leader: Slot  # the track
    trail: Trail


class Reading(NamedTuple):
    """A sample with the applied calibration taken out, all but the gain."""

    z: Vector
    gain: float
    features: Vector  # φ: the derivative of log g by the sensor's constants
    fix: Vector  # z over the gain; in the world, unless it is a range
    is_whole: bool  # whether it has a value for every dimension
    bends: bool  # whether an offset and a rotation apply to it


MOST_RECENT = 64
_recent: dict[object, tuple[Setup, Visit]] = {}


@kernel
def known_length(setup: Setup) -> int:
    return _group_start(setup, (setup.sensor_count + setup.seats - 1) // setup.seats)


@kernel
def followed_length(setup: Setup) -> int:
    return _trail_start(setup, setup.sensor_count)


def visit(setup: Setup, known: Vector, followed: Vector, index: int) -> Visit:
    """Views cost NumPy a tenth of a step, so it keeps them. They keep their addresses in use."""
    key = index, known.__array_interface__["data"], followed.__array_interface__["data"]
    found = _recent.get(key)
    if found is None or found[0] is not setup:
        if len(_recent) >= MOST_RECENT:
            _recent.clear()
        found = _recent[key] = setup, new_visit(setup, known, followed, index)
    return found[1]


@kernel
def new_visit(setup: Setup, known: Vector, followed: Vector, index: int) -> Visit:
    start, mirror = _sensor_start(setup, index), TARGET + setup.n
    own = sensor_at(known, start)
    size = 1 if own.ranges else setup.m
    return Visit(
        known,
        habits_at(known, 0),
        own,
        known[start + SENSOR : start + SENSOR + 3],
        matrix_at(known, start + SENSOR + 3, size, size),
        group(setup, known, index // setup.seats),
        index % setup.seats * setup.terms,
        followed,
        target_at(followed, 0),
        followed[TARGET:mirror],
        followed[mirror : mirror + 2 * setup.m],
        followed[mirror + 2 * setup.m : mirror + 4 * setup.m],
        _slot(setup, followed, 0),
        trail(setup, followed, index),
    )


@kernel
def sensor(setup: Setup, known: Vector, index: int) -> Sensor:
    return sensor_at(known, _sensor_start(setup, index))


@kernel
def group(setup: Setup, known: Vector, index: int) -> Group:
    k, start = setup.seats * setup.terms, _group_start(setup, index)
    vectors = start + VERDICT
    matrices = vectors + 2 * k
    return Group(
        index,
        verdict_at(known, start),
        known[vectors : vectors + k],
        matrix_at(known, matrices, k, k),
        matrix_at(known, matrices + k * k, k, k),
        known[vectors + k : matrices],
        matrix_at(known, matrices + 2 * k * k, k, k),
    )


@kernel
def prior(setup: Setup, known: Vector, index: int) -> Prior:
    k = setup.seats * setup.terms
    start = _group_start(setup, index + 1) - k * (k + 4)
    return Prior(
        known[start : start + k],
        known[start + k : start + 2 * k],
        known[start + 2 * k : start + 3 * k],
        matrix_at(known, start + 4 * k, k, k),
        known[start + 3 * k : start + 4 * k],
    )


@kernel
def rival(setup: Setup, visit: Visit) -> Slot:
    return _slot(setup, visit.followed, 1)


@kernel
def _slot(setup: Setup, followed: Vector, which: int) -> Slot:
    n, k, start = setup.n, setup.seats * setup.terms, _slot_start(setup, which)
    x, P = start + HEAD, start + HEAD + 2 * n
    J = P + 2 * n * n
    end = J + n * k + k
    branch = Branch(
        followed[x : x + n],
        matrix_at(followed, P, n, n),
        matrix_at(followed, J, n, k),
        followed[x + n : P],
        matrix_at(followed, P + n * n, n, n),
    )
    return Slot(head_at(followed, start), branch, followed[end - k : end], followed[start:end])


@kernel
def trail(setup: Setup, followed: Vector, index: int) -> Trail:
    start, m = _trail_start(setup, index), setup.m
    fix = start + TRACE
    return Trail(
        trace_at(followed, start),
        followed[fix : fix + m],
        followed[fix + m : fix + 2 * m],
        followed[fix + 2 * m : fix + 2 * m + POSE],
    )


@kernel
def _sensor_start(setup: Setup, index: int) -> int:
    return HABITS + index * (SENSOR + 3 + setup.m * setup.m)


@kernel
def _group_start(setup: Setup, index: int) -> int:
    k = setup.seats * setup.terms
    return _sensor_start(setup, setup.sensor_count) + index * (VERDICT + k * (6 + 4 * k))


@kernel
def _slot_start(setup: Setup, which: int) -> int:
    n, k = setup.n, setup.seats * setup.terms
    return TARGET + n + 4 * setup.m + which * (HEAD + n * (2 + 2 * n + k) + k)


@kernel
def _trail_start(setup: Setup, index: int) -> int:
    return _slot_start(setup, 2) + index * (TRACE + 2 * setup.m + POSE)
