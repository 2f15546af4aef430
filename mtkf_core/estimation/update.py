"""The robust Kalman update, for pairs of a track and a detection.

An innovation is Gaussian, or else an outlier with a wide and heavy-tailed density. That one
likelihood serves the association, the mode probabilities and the weight of each update.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mtkf_core.estimation.bank import Bank

DEGREES, WIDTH = 2.0, 3.0  # an outlier's density is Student's t, this many times as wide
LEAST = 1e-300
LEAST_MODE = 1e-12  # no mode's probability falls below this


class Innovation(NamedTuple):
    """How pairs fit. The first axis is the pair, and the next, where there is one, the mode."""

    e: np.ndarray
    S_inverse: np.ndarray
    u: np.ndarray  # S⁻¹ e, as a column
    nis: np.ndarray
    mu: np.ndarray  # the modes' probabilities after this detection
    inlier: np.ndarray  # the probability that it is no outlier, in each mode
    weights: np.ndarray  # mu × inlier
    log_likelihood: np.ndarray

    def take(self, pairs: Any) -> Innovation:
        return Innovation(*(values[pairs] for values in self))


def innovate(e: np.ndarray, S: np.ndarray, mu: np.ndarray, outlier_rate: Any) -> Innovation:
    """`S` includes the measurement noise."""
    d = e.shape[2]
    S_inverse, log_det = np.linalg.inv(S), np.linalg.slogdet(S)[1]
    u = S_inverse @ e[..., None]
    nis = np.abs(e[..., None, :] @ u)[..., 0, 0]
    # The densities are taken over the narrowest mode's peak, so that none overflows.
    narrowest = log_det.min(axis=1, keepdims=True)
    peaks = np.exp(0.5 * (narrowest - log_det))
    gaussian = (1.0 - outlier_rate) * peaks * np.exp(-0.5 * nis)
    # An outlier says nothing of the mode, so all modes share its density.
    tails = mu * peaks * (1.0 + nis / (DEGREES * WIDTH**2)) ** (-0.5 * (DEGREES + d))
    either = gaussian + (outlier_rate * _tail_peak(d) * tails.sum(axis=1, keepdims=True) + LEAST)
    joint = mu * either
    total = joint.sum(axis=1, keepdims=True)
    posterior, inlier = joint / total + LEAST_MODE, gaussian / either
    log_likelihood = np.log(total) - 0.5 * (narrowest + d * math.log(2.0 * math.pi))
    weights = posterior * inlier
    return Innovation(e, S_inverse, u, nis, posterior, inlier, weights, log_likelihood[:, 0])


def correct(
    bank: Bank, tracks: Any, HP: np.ndarray, B: np.ndarray, innovation: Innovation
) -> np.ndarray:
    """Update these tracks in place, by the moments of taking the detection and of leaving it.

    `B` is G + H J: by how much the innovation falls for more of each calibration term. Returns the
    change of x.
    """
    w, u, PH = innovation.inlier[..., None, None], innovation.u, HP.swapaxes(2, 3)
    weighted = w * innovation.S_inverse
    change = (PH @ (w * u))[..., 0]
    bank.x[tracks] += change
    bank.J[tracks] -= PH @ (weighted @ B)
    P = bank.P[tracks] - PH @ ((weighted - (w - w * w) * (u * u.swapaxes(2, 3))) @ HP)
    bank.P[tracks] = 0.5 * (P + P.swapaxes(2, 3))
    bank.mu[tracks] = innovation.mu
    return change


def restore(
    bank: Bank, tracks: Any, i: int, x: np.ndarray, P: np.ndarray, J: np.ndarray, share: np.ndarray
) -> None:
    """Give back a share of what an update has learned of state i, which had this x, P and J.

    The other states keep their regression on it. With a share of 1 it is only considered.
    """
    covariance = bank.P[tracks, :, i]
    slope = covariance / (covariance[..., i, None] + LEAST)
    bank.x[tracks] += slope * (share * (x - bank.x[tracks, :, i]))[..., None]
    bank.J[tracks] += (
        slope[..., None] * (share[..., None] * (J - bank.J[tracks, :, i]))[..., None, :]
    )
    regained = (share * (P - covariance[..., i]))[..., None, None]
    bank.P[tracks] += regained * slope[..., None] * slope[..., None, :]


def place(bank: Bank, H: np.ndarray, B: np.ndarray, e: np.ndarray, R: np.ndarray) -> None:
    """Take each track's first detection at its word: the update with the gain K = H⁺."""
    K = np.linalg.pinv(H)
    A = np.eye(H.shape[-1]) - K @ H
    bank.x += (K @ e[..., None])[..., 0]
    bank.J -= K @ B
    bank.P = A @ bank.P @ A.swapaxes(-1, -2) + K @ R[:, None] @ K.swapaxes(-1, -2)


def constrain(bank: Bank, tracks: Any, h: np.ndarray, miss: np.ndarray, variance: float) -> None:
    """The Kalman update for hᵀx being `miss` larger, in each mode where that is not NaN."""
    P = bank.P[tracks]
    Ph = P.dot(h)
    K = Ph / (Ph.dot(h) + variance)[..., None] * np.isfinite(miss)[..., None]
    bank.x[tracks] += K * np.nan_to_num(miss)[..., None]
    bank.J[tracks] -= K[..., None] * (h @ bank.J[tracks])[..., None, :]
    bank.P[tracks] = P - K[..., None] * Ph[..., None, :]


def _tail_peak(d: int) -> float:
    """The outlier density at zero, over the Gaussian's."""
    log_ratio = math.lgamma(0.5 * (DEGREES + d)) - math.lgamma(0.5 * DEGREES)
    return math.exp(log_ratio + 0.5 * d * math.log(2.0 / (DEGREES * WIDTH**2)))
