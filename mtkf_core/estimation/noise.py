"""A sensor's white noise: a few variances and its share of outliers, learned as it runs."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from mtkf_core.estimation.update import Innovation
from mtkf_core.filters import scoring

LEAST_OUTLIERS, MOST_OUTLIERS = 0.005, 0.3
OUTLIER_MEMORY = 50  # detections
EDGE = 16.0  # the NIS at which inliers end
GIVEN = 2.0  # the precision of a variance that the settings give, as if from four samples
BURSTY = scoring.Temper(1e9, 1.0, scoring.VAGUE)  # which never proves a change
RESOLUTION = 1e-12  # no variance falls below this share of its first guess


class Noise:
    """R = Σ variance × part, over the parts that the measurement model names.

    The part that the messages state is called "stated", and its variance is a factor on them.
    """

    def __init__(self, guesses: Mapping[str, float], given: Sequence[str] = ()) -> None:
        self.values = {"stated": 1.0, **guesses}
        self.outlier_rate = 4.0 * LEAST_OUTLIERS
        self._floors = {name: RESOLUTION * value for name, value in self.values.items()}
        self._variances = {name: scoring.Variance() for name in self.values}
        for name, variance in self._variances.items():
            scoring.guess(variance, self.values[name])
            if name in given:
                variance.precision = GIVEN

    def copy(self) -> Noise:
        other = copy.copy(self)
        other.values = dict(self.values)
        other._variances = {
            name: scoring.Variance.from_buffer_copy(item) for name, item in self._variances.items()
        }
        return other

    def learn(
        self,
        names: Sequence[str],
        parts: np.ndarray,
        innovation: Innovation,
        lasting: np.ndarray,
        rho: float,
    ) -> None:
        """One step of Fisher scoring. `parts` is (pairs, names, d, d), and sums to each R.

        `lasting` is each pair's S⁻¹ e times the one before it. What two innovations share is the
        filter's lag and no white noise. If it counted, R would grow and the lag with it.
        """
        count, modes, d = innovation.e.shape
        # Outliers that are common are noise too, and count as far as the edge of the inliers.
        u, common = innovation.u[..., 0], (self.outlier_rate / MOST_OUTLIERS) ** 2
        doubtful = common * (innovation.mu - innovation.weights)
        weights = (innovation.weights + doubtful)[:, None, :]
        capped = innovation.weights + doubtful * EDGE / (EDGE + innovation.nis)
        S_inverse = (weights @ innovation.S_inverse.reshape(count, modes, -1)).reshape(-1, 1, d, d)
        spread = (u.swapaxes(1, 2) * capped[:, None, :]) @ u - lasting
        # The score of a log variance is ½ tr((u uᵀ − S⁻¹) part), and its information ½ tr(shares²).
        shares = S_inverse @ parts
        found = np.einsum("pij,pkij->k", spread, parts).tolist()
        expected = np.einsum("pkii->k", shares).tolist()
        squares = np.einsum("pkij,pkji->k", shares, shares).tolist()
        for name, a, b, square in zip(names, found, expected, squares, strict=True):
            variance = self._variances[name]
            # Stamps go wrong in bursts, so a calm spell says little of their jitter.
            temper, keep = (BURSTY, 0.9 + 0.1 * rho) if name == "jitter" else (scoring.NOISE, rho)
            scoring.learn(variance, 0.5 * (a - b), 0.5 * square, b / count, keep, temper)
            self.values[name] = variance.value = max(variance.value, self._floors[name])
        outliers = count - float(innovation.weights.sum())
        rate = (OUTLIER_MEMORY * self.outlier_rate + outliers) / (OUTLIER_MEMORY + count)
        self.outlier_rate = min(max(rate, LEAST_OUTLIERS), MOST_OUTLIERS)

    def inflate(self, factor: float) -> None:
        """Take the sensor to be this much noisier, and learn its noise anew from there."""
        for name, variance in self._variances.items():
            scoring.guess(variance, factor * variance.value)
            self.values[name] = variance.value
