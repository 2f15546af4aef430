"""Simulated rigs whose calibration is known, written from the formula in the manual."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from mtkf_core import Settings
from mtkf_core.calibrating import Observations, SensorPath, calibrate

DEFAULTS = Settings.from_dict({}).sensors["default"]
TAG = (3.0, 0.3, 0.6)


def waves(times, seed, count):
    """Smooth signals of about unit size that never repeat."""
    generator = np.random.default_rng(seed)
    rates, phases = generator.uniform(0.4, 2.2, (count, 3)), generator.uniform(0, 7, (count, 3))
    return np.sin(times[:, None, None] * rates + phases).sum(axis=2) / 1.5


def waved(times, seed=0):
    """A carrier that is moved along and about every axis."""
    signals = waves(times, seed, 6)
    return 0.5 * signals[:, :3], Rotation.from_rotvec(0.3 * signals[:, 3:])


def driven(times, seed=0):
    """A robot on a level floor."""
    signals = waves(times, seed, 3)
    return signals * [0.7, 0.5, 0.0], Rotation.from_rotvec(signals * [0.0, 0.0, 0.4])


def straight(times, seed=0):
    return waves(times, seed, 3) * [1.0, 0.0, 0.0], Rotation.identity(len(times))


def parked(times, seed=0):
    return np.zeros((len(times), 3)), Rotation.identity(len(times))


@dataclass
class Rig:
    motion: object = waved
    delay: float = 0.12
    mount_error: tuple = (0.05, -0.08, 0.1)
    mount_offset: tuple = (0.1, -0.05, 0.08)
    gain: float = 1.04
    targets: tuple = (TAG,)  # places, or functions from times to places
    noise: tuple = (0.01, 0.003, 0.02)  # of the range, the bearing and the tag's angle
    slow: float = 0.0  # errors that last about two seconds, as a multiple of that noise
    seconds: float = 30.0
    rate: float = 15.0
    seed: int = 0
    on_carrier: Rotation = field(default_factory=Rotation.identity)  # the mount that tf gives

    @property
    def terms(self):
        return np.array([self.delay, *self.mount_error, *self.mount_offset, np.log(self.gain)])

    def carrier(self):
        times = np.arange(-1.5, self.seconds + 1.5, 0.02)
        return times, *self.motion(times, self.seed)

    def path(self):
        times, origins, turns = self.carrier()
        return SensorPath(times, origins, (turns * self.on_carrier).as_quat())

    def seen(self, oriented=False):
        generator = np.random.default_rng([self.seed, 1])
        times = np.arange(0.0, self.seconds, 1.0 / self.rate)
        origins, turns = self.motion(times - self.delay, self.seed)
        on_tf, error = turns * self.on_carrier, Rotation.from_rotvec(self.mount_error)
        z, orientations = [], []
        for target in self.targets:
            place = target(times) if callable(target) else np.array(target)
            exact = self.gain * error.apply(on_tf.inv().apply(place - origins) - self.mount_offset)
            white, more = generator.standard_normal((2, len(times), 7))
            keep = np.exp(-0.5 / self.rate)
            noise = white + self.slow * lfilter([np.sqrt(1 - keep**2)], [1, -keep], more, axis=0)
            turned = Rotation.from_rotvec(self.noise[1] * noise[:, 1:4]).apply(exact)
            z.append(turned * (1.0 + self.noise[0] * noise[:, :1]))
            tag = Rotation.from_rotvec(self.noise[2] * noise[:, 4:]) * Rotation.from_rotvec(
                [0, 1, 2]
            )
            orientations.append((error * on_tf.inv() * tag).as_quat())
        count = len(self.targets)
        quaternions = np.vstack(orientations) * (1.0 if oriented else np.nan)
        ids = np.repeat(np.arange(count), len(times))
        return Observations("position", np.tile(times, count), np.vstack(z), ids, quaternions)

    def calibrated(self, seen=None, path=None):
        return calibrate(self.seen() if seen is None else seen, path or self.path(), DEFAULTS)

    def errors(self, result):
        """In seconds, degrees, metres, and as a share of the gain."""
        found, true = result.terms, self.terms
        turn = Rotation.from_rotvec(found[1:4]) * Rotation.from_rotvec(true[1:4]).inv()
        miss = np.abs(found - true)
        return np.array([miss[0], np.degrees(turn.magnitude()), np.linalg.norm(miss[4:7]), miss[7]])
