"""The stacked IMM and the two-stage calibration, against textbook filters in plain loops."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from core_support import constant_velocity
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, multivariate_t

from mtkf_core import Settings
from mtkf_core.estimation import calibration, imm, modes, update
from mtkf_core.estimation.bank import Bank
from mtkf_core.models import Model
from mtkf_core.sensors import Block, TrackState

# The IMM's state is a position, a velocity and a slow error in a plane, and then this one.
BIAS = TrackState("bias", mean=0.2, variance=0.01, seconds=3.0)
H = np.array([[1.0, 0, 0, 0, 0, 0, 1], [0, 1, 0, 0, 0, 0, 0]])
R, V = np.array([[4e-3, 1e-3], [1e-3, 2e-3]]), np.array([[3e-3, -1e-3], [-1e-3, 2e-3]])
OUTLIERS, TERMS = 0.05, 3


class Gaussian(NamedTuple):
    x: np.ndarray
    P: np.ndarray
    J: np.ndarray  # the derivative of x by the calibration


def merged(weights, parts):
    """The Gaussian with the moments of a mixture."""
    pairs = list(zip(weights / np.sum(weights), parts, strict=True))
    x = sum(w * part.x for w, part in pairs)
    P = sum(w * (part.P + np.outer(part.x - x, part.x - x)) for w, part in pairs)
    return Gaussian(x, P, sum(w * part.J for w, part in pairs))


def predicted(start, mode, dt, q, travel):
    moves, p, v, slow = modes.RATIOS[mode] > 0, slice(0, 2), slice(2, 4), slice(4, 6)
    keep = math.exp(-travel / modes.VIEWPOINT - moves * dt / modes.RENEWAL)
    fresh, stays = (1 - keep**2) * modes.SLOW_ERROR[mode] * V, math.exp(-dt / BIAS.seconds)
    F, Q = constant_velocity(dt, q)
    F = block_diag(F, keep * np.eye(2), stays)
    Q = block_diag(Q, fresh, (1 - stays**2) * BIAS.variance)
    if not moves:
        F[:, v] = 0.0
    if mode == modes.WANDERING:  # the apparent position changes as the slow error does
        F[p, slow] = (keep - 1) * np.eye(2)
        Q[p, p] = Q[p, slow] = Q[slow, p] = fresh
    x = F @ start.x
    x[-1] += (1 - stays) * BIAS.mean
    return Gaussian(x, F @ start.P @ F.T + Q, F @ start.J)


def naive_imm(mu, filters, switching, q, dt, travel, z, G):
    """One step of one track: the modes' probabilities, their filters and the likelihood."""
    each, prior = range(len(mu)), mu @ switching
    filters = [predicted(merged(mu * switching[:, j], filters), j, dt, q[j], travel) for j in each]
    S = [H @ f.P @ H.T + R for f in filters]
    e = [z - H @ f.x for f in filters]
    wide = [multivariate_t(None, update.WIDTH**2 * S[j], update.DEGREES).pdf(e[j]) for j in each]
    outlier, joint, corrected = OUTLIERS * prior @ wide, np.zeros(len(mu)), []
    for j, f in enumerate(filters):
        inlier = (1 - OUTLIERS) * multivariate_normal(None, S[j]).pdf(e[j])
        K = f.P @ H.T @ inv(S[j])
        taken = Gaussian(f.x + K @ e[j], f.P - K @ S[j] @ K.T, f.J - K @ (G + H @ f.J))
        corrected.append(merged([inlier, outlier], [taken, f]))
        joint[j] = prior[j] * (inlier + outlier)
    return joint / joint.sum() + update.LEAST_MODE, corrected, joint.sum()


def motion_modes(given, states=()):
    settings = Settings.from_dict(given)
    return modes.Modes(Model.from_settings(settings, 2), settings.motion, states)


def test_the_stacked_imm_is_one_textbook_imm_for_each_track():
    """One target stands, one walks and one circles. Every seventh fix is thrown aside."""
    rng, motion = np.random.default_rng(0), motion_modes({}, [BIAS])
    bank = Bank.zeros(3, motion.count, motion.size, TERMS, 1)
    bank.reach[:], bank.rested[:], bank.P[:] = (2, 5, 9), (4, 0, 0), 0.01 * np.eye(motion.size)
    motion.start(bank, 1.0, modes.Habits())
    first = bank.copy()
    naive = [(first.mu[i], [*map(Gaussian, first.x[i], first.P[i], first.J[i])]) for i in range(3)]
    t, weights = 0.0, []
    for k, dt in enumerate(rng.uniform(0.02, 0.15, 40)):
        t, travel, G = t + dt, rng.uniform(0.0, 0.02, 3), rng.standard_normal((2, TERMS))
        z = np.array([[0, 0], [t, 0.3 * t], [np.sin(2 * t), 1 - np.cos(2 * t)]])
        z += rng.normal(0.0, 0.05, (3, 2)) + (k % 7 == 6) * rng.uniform(0.2, 1.0)
        switching, q = motion.switching(bank, dt), motion.process_noises(bank, 1.0)
        assert_allclose(switching.sum(axis=2), 1.0)

        bank = imm.predict(bank, motion, dt, 1.0, slow_error=(travel, np.array([V] * 3)))
        e, HP = z[:, None] - bank.x @ H.T, H @ bank.P
        innovation = update.innovate(e, HP @ H.T + R, bank.mu, OUTLIERS)
        update.correct(bank, slice(None), HP, G + H @ bank.J, innovation)
        weights += innovation.weights.sum(axis=1).tolist()

        for i in range(3):
            mu, filters, likelihood = naive_imm(
                *naive[i], switching[i], q[i], dt, travel[i], z[i], G
            )
            naive[i] = mu, filters
            assert innovation.log_likelihood[i] == pytest.approx(math.log(likelihood))
            assert_allclose(bank.mu[i], mu, rtol=1e-7)
            for ours, theirs in zip(
                (bank.x, bank.P, bank.J), zip(*filters, strict=True), strict=True
            ):
                assert_allclose(ours[i], theirs, rtol=1e-7, atol=1e-10)
    assert min(weights) < 0.1 and max(weights) > 0.9


@pytest.mark.parametrize("reviews_every", [1, 10])
def test_the_two_stage_calibration_is_a_kalman_filter_with_the_terms_in_its_state(
    reviews_every, monkeypatch
):
    """Two sensors see two targets. Their gains are alike and wrong, and their offsets right."""
    for limit in ("MOST", "MEMORY", "DRIFT_TIME"):
        monkeypatch.setattr(calibration, limit, math.inf)
    monkeypatch.setattr(calibration, "FAINT", 0.0)
    rng, dt, (F, Q), H = np.random.default_rng(1), 0.1, constant_velocity(0.1, 0.5), np.eye(2, 4)
    motion = motion_modes({"motion": {"model": "custom", "F": F, "Q": Q, "H": H, "time_step": dt}})
    blocks = Block("gain", [0], [0.2], alike=0.6), Block("range_offset", [0, 0], [0.1, 0.3], True)
    terms, truth = calibration.CalibrationFilter(), np.array([0.3, 0, 0, 0.2, 0, 0])
    terms.declare([blocks, blocks])
    terms.review(0.0, [1.0, 2.0])
    bank = Bank.zeros(2, motion.count, 4, 6, 2)
    bank.P[:], bank.mu[:] = np.eye(4), 1.0 / motion.count

    # The augmented state holds both targets and the six terms.
    prior = np.diag(np.square([0.2, 0.1, 0.3, 0.2, 0.2, 0.6]))
    prior[0, 3] = prior[3, 0] = 0.6 * 0.2**2
    x, P = np.zeros(14), block_diag(np.eye(8), prior)
    all_F, all_Q = block_diag(F, F, np.eye(6)), block_diag(Q, Q, np.zeros((6, 6)))
    for k in range(1, 61):
        G = np.zeros((2, 2, 6))
        G[:, :, terms.columns[k % 2]["gain"].start + np.arange(3)] = rng.normal(size=(2, 2, 3))
        z = [[0.1 * k, 0.0], [1.0, -0.05 * k]] + G @ truth + rng.normal(0.0, 0.05, (2, 2))

        bank = imm.predict(bank, motion, dt, 1.0)
        e, HP = (z - G @ terms.estimate)[:, None] - bank.x @ H.T, H @ bank.P
        innovation, B = update.innovate(e, HP @ H.T + R, bank.mu, 0.0), G[:, None] + H @ bank.J
        update.correct(bank, slice(None), HP, B, innovation)
        terms.gather(B, innovation, innovation.weights)

        x, P = all_F @ x, all_F @ P @ all_F.T + all_Q
        all_H = np.hstack([block_diag(H, H), np.vstack(G)])
        K = P @ all_H.T @ inv(all_H @ P @ all_H.T + block_diag(R, R))
        x, P = x + K @ (z.ravel() - all_H @ x), P - K @ all_H @ P

        if k % reviews_every == 0:
            bank.x += bank.J @ terms.review(k * dt, [1.0, 2.0])
            J = np.vstack([*bank.J[:, 0], np.eye(6)])
            ours = block_diag(*bank.P[:, 0], np.zeros((6, 6))) + J @ terms.covariance @ J.T
            assert_allclose(np.append(bank.x[:, 0], terms.estimate), x, atol=1e-8)
            assert_allclose(ours, P, atol=1e-8)

    # What is applied is the estimate, given that the terms without evidence are zero.
    dropped = 8 + np.flatnonzero(truth == 0.0)
    given = x - P[:, dropped] @ inv(P[np.ix_(dropped, dropped)]) @ x[dropped]
    assert terms.names == {"gain"}
    assert_allclose(terms.applied, given[8:], atol=1e-8)
