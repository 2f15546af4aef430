"""What `auto` has found out about a sensor: as words to act on, as numbers, and as settings."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.sensors import Corrections
from mtkf_core.sensors.geometry import EYE
from mtkf_core.sensors.position import DEPTH
from mtkf_core.tracking import limits
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.publishing import applied_blocks, calibration_of
from mtkf_core.tracking.scene import MAX_TRACKS, Scene

AS_GIVEN = "taken as given"
NOTABLE = 0.005  # the least change that is worth a mention: in seconds, radians or the gain
USUAL_TERM = 0.1  # the size of a direction term 25° off the axis, or a little less
AS_RANGE = (-1.4, -0.6)  # the first direction term of a sensor that reports depth as range
SUSPECT = 1.9  # how many times the other anchors' misfit singles one out
HEARD = 30  # scans, from which a sensor's misfit counts
LEAST_PEERS = 3
DEGRADED = 8.0  # how many times its own best misfit singles out any other sensor
LEAST_UNCERTAINTY = 0.01  # that learned settings claim: the next recording is another day

# Left and up, for the two conventions of ROS: x ahead, or z ahead in an optical frame.
_SIDES = {"x": (EYE[0], EYE[1], EYE[2]), "z": (EYE[2], -EYE[0], -EYE[1])}
_TROUBLES = {
    "two_targets": (
        "there seem to be two targets, and the track stays on one: set `targets: many` to follow "
        "both, or choose one by `id` or `label`"
    ),
    "pose_jumps": (
        "its pose jumps, as it does when a localiser corrects the map frame. The tracks jump with "
        "it: set `world_frame: odom` to keep them smooth"
    ),
    "too_many": (
        f"there are {MAX_TRACKS:,} tracks, which is the limit, so new targets are refused: select "
        "with `min_score` or `label`, or shorten `track_timeout`"
    ),
    "disagrees": (
        "it has come to disagree with the other sensors, and now counts for little: check that it "
        "works, and that it sees the same target"
    ),
    "swings": (
        "the target swings with the sensor's own motion, and no small correction explains it: its "
        "mount or its stamps may be far off. Record a still target while the sensor moves, and run "
        "`mtkf calibrate` on that"
    ),
}


class Findings(NamedTuple):
    calibration: str  # whether one is applied, and what it is. Empty for all filters but `auto`
    warnings: dict[str, str]  # by their kind


class Calibration(NamedTuple):
    """The calibration that is in force for one sensor, with the standard deviation of each term.

    z = gain exp(mount_error) (Rᵀ(x − o) − mount_offset), all at the stamp less `delay`.
    """

    delay: float
    delay_std: float
    mount_error: np.ndarray
    mount_error_std: np.ndarray
    mount_offset: np.ndarray
    mount_offset_std: np.ndarray
    gain: float
    gain_std: float
    range_offset: float
    range_offset_std: float
    applied: tuple[str, ...]  # the blocks that were learned, and are not those of the settings


def calibration(scene: Scene, sensor: int) -> Calibration:
    channel = scene.channel(sensor)
    values, spread = calibration_of(scene, sensor, channel)
    gain = list(scene.settings.sensors.values())[sensor].mean_gain * Corrections.of(values).gain
    return Calibration(
        float(values["delay"][0]),
        float(spread["delay"][0]),
        values["mount_error"],
        spread["mount_error"],
        values["mount_offset"],
        spread["mount_offset"],
        gain,
        abs(gain) * float(spread["gain"][0]),
        float(values["range_offset"][0]),
        float(spread["range_offset"][0]),
        applied_blocks(scene, channel),
    )


def of_sensor(scene: Scene, sensor: int, since: float) -> Findings:
    """Passing troubles count if they were noticed after the stamp `since`."""
    channel = scene.channel(sensor)
    if channel is None:
        return Findings(AS_GIVEN, {})
    warnings = {kind: _TROUBLES[kind] for kind, t in channel.noticed if t >= since}
    warnings |= _lasting_troubles(scene, channel)
    if not applied_blocks(scene, channel):
        return Findings(AS_GIVEN, warnings)
    parts = "; ".join(_corrections(scene, channel))
    return Findings(f"corrected: {parts}" if parts else "corrected, by under 0.5%", warnings)


def _corrections(scene: Scene, channel: Channel) -> Iterator[str]:
    """How the applied calibration differs from that of the settings."""
    columns = scene.calibration.columns[channel.number]
    change = {name: scene.calibration.applied[where] for name, where in columns.items()}
    delay, gain, depth, offset, power, exponent = (
        float(change[name][0]) if name in change else 0.0
        for name in [
            "delay",
            "gain",
            "depth",
            "range_offset",
            "reference_power",
            "path_loss_exponent",
        ]
    )
    if abs(delay) > NOTABLE:
        yield f"stamps are {1e3 * abs(delay):.0f} ms {'late' if delay > 0.0 else 'early'}"
    if np.linalg.norm(turn := change.get("mount_error", 0.0)) > NOTABLE:
        yield _turned(turn, channel.model.axis)
    if (
        np.linalg.norm(place := change.get("mount_offset", np.zeros(3)))
        > NOTABLE * channel.distance
    ):
        yield "sits at ({:.3f}, {:.3f}, {:.3f}) in the frame that tf gives it".format(*place)
    if AS_RANGE[0] < depth < AS_RANGE[1]:
        yield "reports depth as range"
    elif USUAL_TERM * max(abs(depth), np.abs(change.get("direction", 0.0)).max()) > NOTABLE:
        yield "has a gain that depends on direction"
    if "gain" in change:
        gain = float(scene.calibration.values(channel.number, scene.calibration.applied)["gain"][0])
    if abs(gain) > NOTABLE:
        share = math.expm1(min(gain, 3.0))
        yield f"reads {abs(share):.1%} {'long' if share > 0.0 else 'short'}"
    if abs(offset) > NOTABLE * channel.distance:
        yield f"adds {offset:.2g} to every distance"
    given = channel.model.given
    if power:
        yield f"hears {given.reference_power + power:.0f} dBm at 1 m"
    if exponent:
        yield f"has a path-loss exponent of {given.path_loss_exponent + exponent:.1f}"


def _turned(turn: Any, axis: str | None) -> str:
    """`turn` is what the sensor does to its fixes, so the sensor itself is turned the other way."""
    if axis not in _SIDES:
        return f"mounted {math.degrees(np.linalg.norm(turn)):.1f}° off"
    words = ("rolled left", "rolled right"), ("up", "down"), ("to the right", "to the left")
    angles = [-turn.dot(about) for about in _SIDES[axis]]
    least = max(0.5 * NOTABLE, 0.2 * max(map(abs, angles)))
    parts = [
        f"{math.degrees(abs(angle)):.1f}° {pair[int(angle > 0.0)]}"
        for angle, pair in zip(angles, words, strict=True)
        if abs(angle) >= least
    ]
    return f"mounted {' and '.join(reversed(parts))}"


def _lasting_troubles(scene: Scene, channel: Channel) -> Iterator[tuple[str, str]]:
    if channel.swing.is_clear():
        yield "swings", _TROUBLES["swings"]
    anchors = [other for other in scene.channels if other.model.anchor]
    if limits.is_open(scene) and anchors and channel is anchors[0]:
        yield "mirror", _mirror(scene)
    others = [c for c in scene.channels if c.sensor != channel.sensor and c.taught >= HEARD]
    peers = [other.misfit for other in others if other.kind == channel.kind]
    if channel.taught >= HEARD and channel.model.anchor and len(peers) >= LEAST_PEERS:
        usual = statistics.median(peers)
        if channel.misfit > max(SUSPECT * usual, *peers):
            yield "anchor", (
                f"its ranges miss the track by {channel.misfit:.2g}, and the other anchors' by "
                f"{usual:.2g}: check its origin, and that its path is clear"
            )  # fmt: skip
    elif others and _degrades(channel, 1.0) and not any(_degrades(c, 0.5) for c in others):
        yield "disagrees", _TROUBLES["disagrees"]
    own = channel.selects[len(scene.model.F) :]
    for states in scene.bank.mean().dot(own.T)[:1] if others else ():
        if text := channel.model.warning(states):
            yield "disagrees", text


def _degrades(channel: Channel, share: float) -> bool:
    return channel.misfit > share * DEGRADED * channel.best_misfit * channel.distance


def _mirror(scene: Scene) -> str:
    assert scene.mirror is not None
    side = scene.mirror.side
    axis, shape = int(abs(side).argmax()), ("in one place", "in a line", "in one plane")
    cure = "target_side or target_height" if len(side) == 3 else "target_side"
    return (
        f"the anchors lie {shape[len(side) - 1]}, so the target has a mirror image. It is taken to "
        f"be on their {'+' if side[axis] > 0.0 else '-'}{'xyz'[axis]} side: set {cure} to "
        "settle that"
    )


def learned_settings(scene: Scene) -> dict[str, Any]:
    """The dotted keys that would start a new tracker where this one stands."""
    found: dict[str, Any] = {}
    if scene.modes.learns_q and scene.habits.q:
        found["motion.initial_process_noise"] = scene.habits.q
    for sensor, name in enumerate(scene.settings.sensors):
        channel = scene.channel(sensor)
        if channel is not None and channel.taught >= 3:
            own = _learned_noise(channel) | _learned_calibration(scene, channel)
            found |= {f"sensors.{name}.{k}": np.asarray(v).tolist() for k, v in own.items()}
    return found


def _learned_noise(channel: Channel) -> dict[str, Any]:
    noise, model = channel.noise.values, channel.model
    found: dict[str, Any] = {f"{k}_variance": noise[k] for k in ("gain", "bearing") if k in noise}
    if "additive" in noise and not channel.states_covariance:  # else the messages' go on applying
        found["additive_covariance"] = (noise["additive"] * model.shape).ravel()
    return found


def _learned_calibration(scene: Scene, channel: Channel) -> dict[str, Any]:
    model, applied = channel.model, applied_blocks(scene, channel)
    if model.on_map:
        return {"gain_uncertainty": 0.0}
    values, spread = calibration_of(scene, channel.sensor, channel)
    found: dict[str, Any] = {
        name: values[name] if len(values[name]) > 1 else values[name][0]
        for name in applied
        if name not in ("gain", "depth", "direction")
    }
    if "delay" in applied:
        found["delay_uncertainty"] = max(spread["delay"][0], LEAST_UNCERTAINTY)
    if "gain" in applied or "depth" in applied:
        found["mean_gain"] = model.given.mean_gain * Corrections.of(values).gain
    if "depth" in applied or "direction" in applied:
        found["axis"] = model.axis or "x"
        found["gain_direction"] = np.append(values["depth"], values["direction"])
        ratio = spread["depth"][0] / (DEPTH * model.given.gain_uncertainty)
        found["gain_direction_uncertainty"] = max(
            ratio, 0.5 * model.given.gain_direction_uncertainty
        )
    return found
