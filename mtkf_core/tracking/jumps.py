"""When a localiser moves the sensor's pose in one step, every track is moved with it.

One step cannot be told from a sudden start whose stamps are late. So that scan is taken at the
pose that steady motion would give, and the next pose decides.
"""

from __future__ import annotations

import numpy as np

from mtkf_core.sensors import Scan, SensorState
from mtkf_core.tracking.channel import Channel
from mtkf_core.tracking.look import Look
from mtkf_core.tracking.poses import GAP, Poses
from mtkf_core.tracking.scene import Scene

SUDDEN, LEAST = 10.0, 0.02  # a step is this many times the usual swerve, and this many radians
MEMORY = 20  # poses, of the usual swerve
EVIDENCE = 5.0  # nats by which the detections must prefer the steady pose


def settle(scene: Scene, channel: Channel, scan: Scan) -> None:
    """If the last pose was a step and this one goes on as before it, the world has jumped."""
    before, poses, t = channel.before_step, channel.poses, scan.t - scan.pose_age
    channel.before_step = None
    if before is None or t <= poses.times[-1]:
        return
    steady, stepped = before.at(poses.times[-1]), poses.values[-1]
    turn = stepped[1:].dot(steady.axes.T)
    shift = stepped[0] - turn.dot(steady.origin)
    moved = before.moved_by(turn, shift).including(poses.times[-1], poses.newest, 0.0)
    if SUDDEN * _swerve(moved.at(t), scan, channel) < 2.0 * _swerve(poses.at(t), scan, channel):
        _move_tracks(scene, turn, shift)
        for other in scene.channels:
            other.poses, other.last, other.before_step = Poses(), None, None
        channel.poses = moved
        channel.notice("pose_jumps", scan.t)


def suspect(scene: Scene, channel: Channel, scan: Scan, before: Poses) -> None:
    """Use the steady pose if the newest departs suddenly from `before`, and fits worse."""
    t = scan.t - scan.pose_age
    if not (channel.poses.moved and len(before.times) > 1 and 0.0 < t - before.times[-1] <= GAP):
        return
    swerve = _swerve(before.at(t), scan, channel)
    limit = SUDDEN * channel.swerve + LEAST
    channel.swerve += (min(swerve, limit) - channel.swerve) / MEMORY
    known = [i for i, life in enumerate(scene.lives) if life.published <= scan.t]
    is_step = (
        swerve > limit and channel.swerve < 0.25 * LEAST
    )  # of a motion that is smooth otherwise
    if is_step and known and len(scan.z) and scene.model.order and channel.model.sees:
        given, fit = channel.last, _fit(scene, channel, scan, known)
        channel.last = before.at(scan.t - channel.corrections.delay)
        if _fit(scene, channel, scan, known) > fit + EVIDENCE:
            channel.before_step = before
        else:
            channel.last = given


def _swerve(expected: SensorState, scan: Scan, channel: Channel) -> float:
    """How far the scan's pose is from the expected one, as an angle seen from a target."""
    values = expected.origin.tolist() + expected.axes.ravel().tolist()
    changes = [abs(a - b) for a, b in zip(values, scan.pose, strict=True)]
    return max(changes[:3]) / channel.distance + max(changes[3:])


def _fit(scene: Scene, channel: Channel, scan: Scan, known: list[int]) -> float:
    """The log likelihood of the detections, each with the nearest track."""
    look = Look(scene, channel, scan, scene.bank[known], exact=True)
    e = look.model.measured[:, None] - look.model.predicted[:, -1]
    nearest = (e * e).sum(axis=2).argmin(axis=1)
    return float(look.fit(nearest, np.arange(len(e))).innovation.log_likelihood.sum())


def _move_tracks(scene: Scene, turn: np.ndarray, shift: np.ndarray) -> None:
    bank, m, vectors = scene.bank, len(scene.model.H), scene.modes.slow.stop
    A = np.eye(scene.modes.size)
    A[:vectors, :vectors] = np.kron(np.eye(vectors // m), turn[:m, :m])
    bank.x, bank.P, bank.J = bank.x.dot(A.T), A @ bank.P @ A.T, A @ bank.J
    bank.x[..., :m] += shift[:m]
    scene.pending = {}
