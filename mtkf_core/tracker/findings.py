"""What `auto` has found out about a sensor, in words that a user can act on."""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple

from mtkf_core.algebra import Vector
from mtkf_core.engine.auto import calibration, state
from mtkf_core.engine.auto.state import Visit
from mtkf_core.engine.setup import ANGLES, DIRECTION, MEAN, OFFSET, Setup

AS_GIVEN = "taken as given"
# The least change of a constant that is worth a mention: in the gain, or in radians.
NOTABLE = 0.005
USUAL_FEATURE = 0.1  # the size of a direction term 25° off the axis, or a little less
DEPTH = (-1.4, -0.6)  # the first direction term of a sensor that reports depth as range
SUSPECT = 1.9  # how many times the other anchors' misfit singles one out
HEARD = 30  # ranges, from which an anchor's misfit counts
LEAST_PEERS = 3


class Findings(NamedTuple):
    calibration: str  # whether one is applied, and what it is. Empty for all filters but `auto`
    warnings: dict[str, str]  # by their kind: "two_targets", "mirror" or "anchor"


def of_sensor(setup: Setup, known: Vector, followed: Vector, index: int, since: float) -> Findings:
    return Findings(
        _calibration(setup, known, followed, index), _warnings(setup, known, followed, index, since)
    )


def _calibration(setup: Setup, known: Vector, followed: Vector, index: int) -> str:
    """How the applied calibration differs from that in the settings."""
    visit = state.new_visit(setup, known, followed, index)
    group, own = visit.group, slice(visit.first, visit.first + setup.terms)
    change = (group.constants - state.prior(setup, known, group.number).given)[own]
    if group.verdict.account == calibration.AS_GIVEN or not (visit.sensor.count and change.any()):
        return AS_GIVEN
    parts, direction = [], change[DIRECTION:ANGLES]
    if len(direction) and DEPTH[0] < direction[0] < DEPTH[1]:
        parts.append("reports depth as range")
    elif len(direction) and USUAL_FEATURE * abs(direction).max() > NOTABLE:
        parts.append("has a gain that depends on direction")
    if abs(change[MEAN]) > NOTABLE:
        share = math.expm1(min(change[MEAN], 3.0))
        parts.append(f"reads {abs(share):.1%} {'long' if share > 0.0 else 'short'}")
    if abs(change[OFFSET]) > NOTABLE * group.verdict.reach:
        parts.append(f"adds {change[OFFSET]:.2g} to every distance")
    if (angle := math.hypot(*change[ANGLES:])) > NOTABLE:
        parts.append(f"is turned by {math.degrees(angle):.1f}°")
    return f"corrected: it {', '.join(parts)}" if parts else "corrected, by under 0.5%"


def _warnings(
    setup: Setup, known: Vector, followed: Vector, index: int, since: float
) -> dict[str, str]:
    """By their kind. A second target counts if it was seen after the stamp `since`."""
    visit, found = state.new_visit(setup, known, followed, index), {}
    sensor, target = visit.sensor, visit.target
    if sensor.crowded and sensor.crowded_at >= since:
        found["two_targets"] = (
            "there seem to be two targets, and the track stays on one: set `targets: many` to "
            "follow both, or choose one by `id` or `label`"
        )
    if sensor.ranges and target.mirrored and not setup.has_side and _is_first(setup, visit, index):
        found["mirror"] = _mirror(setup, visit)
    if sensor.ranges and sensor.heard >= HEARD:
        others = (state.sensor(setup, known, i) for i in range(setup.sensor_count) if i != index)
        peers = [other.misfit for other in others if other.heard >= HEARD]
        usual = statistics.median(peers) if len(peers) >= LEAST_PEERS else math.inf
        if sensor.misfit > max(SUSPECT * usual, *peers, 0.0):
            found["anchor"] = (
                f"its ranges miss the track by {sensor.misfit:.2g}, and the other anchors' by "
                f"{usual:.2g}: check its origin, and that its path is clear"
            )
    return found


def _is_first(setup: Setup, visit: Visit, index: int) -> bool:
    """What concerns all anchors is said of the first that was heard."""
    return not any(state.sensor(setup, visit.known, i).heard for i in range(index))


def _mirror(setup: Setup, visit: Visit) -> str:
    side = visit.mirror[setup.m :]
    axis = int(abs(side).argmax())
    shape = ("in one place", "in a line", "in one plane")[setup.m - 1]
    cure = "target_side or target_height" if setup.m == 3 else "target_side"
    return (
        f"the anchors lie {shape}, so the target has a mirror image. It is taken to be on their "
        f"{'+' if side[axis] > 0.0 else '-'}{'xyz'[axis]} side: set {cure} to settle that"
    )
