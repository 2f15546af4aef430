"""With one target, or one for each id: which of a key's tracks is that target.

Detections that the published track refuses begin tentative tracks. One that was seen beside it is
another target. One that was seen only in its place is the same target after a jump.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from mtkf_core.measurement import Status
from mtkf_core.tracking.life import Identity, Life
from mtkf_core.tracking.look import FADE
from mtkf_core.tracking.scene import Scene

if TYPE_CHECKING:
    from mtkf_core.tracking.step import Step

PROOF = 4  # detections that make a track more than chance
FADES = 20  # as many for a track of deep fades
APART = 50.0  # the NIS, in every mode, from which a detection is not the published track's at all
REFUSALS, PATIENCE = 10, 2.5  # after so many, and seconds beyond jump_time, outliers are noise


def is_awake(scene: Scene, life: Life, t: float) -> bool:
    """Past the timeout, a target that stood still is remembered but not published."""
    silence = t - life.seen
    return silence <= scene.settings.track_timeout or silence <= scene.timeout()


def publish(step: Step, life: Life) -> bool:
    """Make this the key's track, under a new number."""
    step.scene.track_id += 1
    life.born = life.published = step.scan.t
    life.identity = Identity(next(step.numbers), life.key)
    return True


def may_begin(step: Step, left: list[int]) -> list[int]:
    """Those of the detections without a track that may begin one."""
    scene, channel, scan = step.scene, step.channel, step.scan
    own, found = scene.own(), []
    taken = {life.key for life in step.takers if life is not None}
    for j in left:
        key = step.keys[j]
        if key is not None and key in taken:
            step.statuses[j] = Status.REPEATED_ID
            continue
        taken.add(key)
        if key in own and not is_awake(scene, scene.lives[own[key]], scan.t):
            scene.lives[own.pop(key)].forget()
        if channel.model.locates or key not in own:
            found.append(j)
    return found


def settle(step: Step) -> None:
    """Let a track take over that has earned it, and say what became of each detection."""
    scene, channel, scan = step.scene, step.channel, step.scan
    if all(status is Status.FUSED for status in step.statuses):
        if step.statuses:
            channel.refusals = 0
        return
    own, used, elsewhere = scene.own(), False, False
    for j, life in enumerate(step.takers):
        is_other = bool(scan.others and scan.others[j])
        rival = own.get(step.keys[j])
        faded = step.statuses[j] is None and rival is not None and _has_faded(step, j, rival)
        if life is not None and life.published == math.inf:
            if not is_other and _takes_over(step, life, rival, FADES if faded else PROOF):
                own[life.key], step.statuses[j] = scene.lives.index(life), Status.STARTED
            elif rival is not None:
                elsewhere |= _stands_beside(step, j, life, scene.lives[rival], is_other)
        refusal = Status.DEEP_FADE if faded else Status.OUTLIER
        if rival is not None and step.statuses[j] in (Status.WAITING, Status.NO_TRACK):
            step.statuses[j] = refusal
        step.statuses[j] = status = Status.OTHER_TARGET if is_other else step.statuses[j] or refusal
        used |= status.used
    _mark_repeated_ids(step)
    if used:
        channel.refusals = 0
    elif Status.OUTLIER in step.statuses and not elsewhere:
        _count_refusal(step)
    scene.keep([not life.is_forgotten for life in scene.lives])


def _has_faded(step: Step, j: int, own: int) -> bool:
    scene, model, scan = step.scene, step.channel.model, step.scan
    y = scene.model.H.dot(scene.bank.x[own, -1, : model.n])
    distance = np.linalg.norm(y - scan.pose[: model.m] if model.m <= 3 else y)
    seen = model.distance(scan.z[j]) * abs(model.given.mean_gain / scan.mean_gain)
    return bool(model.locates and seen < FADE * distance)


def _takes_over(step: Step, life: Life, place: int | None, proof: int) -> bool:
    scene, t = step.scene, step.scan.t
    own = None if place is None else scene.lives[place]
    if own is None or not is_awake(scene, own, t):
        if own is not None:
            own.forget()
        return publish(step, life)
    if own.located == t or life.key is None and life.overlap >= PROOF <= own.hits:
        return False
    if life.alone_since <= own.located:
        life.alone_since, life.alone = t, 0
    life.alone += 1
    lasted = life.alone >= proof and t - life.alone_since >= scene.settings.jump_time - 1e-9
    lasted |= step.channel.model.anchor  # its start has waited for that
    if not (lasted or own.hits < life.hits and own.hits < 2 * PROOF):
        return False
    life.identity, life.born, life.published = own.identity, own.born, own.published
    own.forget()
    return True


def _stands_beside(step: Step, j: int, life: Life, own: Life, is_other: bool) -> bool:
    """Count a second target's detection. Returns whether the sensor may be right to miss `own`."""
    scene, channel, t = step.scene, step.channel, step.scan.t
    apart = life.hits > 1 and step.misses.get(j, math.inf) > APART
    if apart and t - own.located <= 1.5 * scene.channels[own.viewer].rhythm.period:
        life.overlap += 1
        if life.overlap >= 2 * PROOF and not is_other and own.viewer == channel.number:
            channel.notice("two_targets", t)
    held = own.viewer != channel.number and t - own.located <= scene.settings.jump_time
    return life.hits >= PROOF and not held


def _mark_repeated_ids(step: Step) -> None:
    used = {
        key for key, status in zip(step.keys, step.statuses, strict=True) if status and status.used
    }
    for j, key in enumerate(step.keys):
        if key is not None and key in used and step.statuses[j] is Status.OUTLIER:
            step.statuses[j] = Status.REPEATED_ID


def _count_refusal(step: Step) -> None:
    """A sensor that is refused for long is as noisy as it looks, and so loses its own weight."""
    channel, t = step.channel, step.scan.t
    channel.refusals += 1
    if channel.refusals == 1:
        channel.refused_since = t
    waited = t - channel.refused_since - step.scene.settings.jump_time
    fits = [fit for _, fit, first in step.fits if not first]
    if channel.refusals >= REFUSALS and waited >= PATIENCE and fits:
        e = fits[0].innovation.e[:, -1, :, None]
        nis = (e.swapaxes(1, 2) @ np.linalg.pinv(fits[0].R) @ e).min() / e.shape[1]
        if 1.0 < nis < math.inf:
            channel.noise.inflate(float(nis))
        channel.refusals = 0
