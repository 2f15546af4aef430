"""What the report keeps of a long stream, and what it concludes from residuals."""

import numpy as np
import pytest
from insight_support import receding

from mtkf_ros.report import thinning
from mtkf_ros.report.plot import limits
from mtkf_ros.report.residuals import Growth, scatter, unbroken
from mtkf_ros.wording import number, percent


def growth(times, fixes, origins=None):
    residuals, spans = scatter(times, 0.0 * fixes if origins is None else origins, fixes)
    return Growth.of(residuals.where(unbroken(spans)))


def test_a_million_rows_are_thinned_to_a_fair_sample_and_every_spike():
    random = np.random.default_rng(0)
    t, values = 0.01 * np.arange(1_000_000), random.standard_normal(1_000_000)
    spikes = np.arange(1234, len(t), 50_021)
    values[spikes] = 30.0 * (-1.0) ** np.arange(len(spikes))
    values[500::1000], t[777] = np.nan, 1e9
    thinned = thinning.Thinned(["value"])
    for start in range(0, len(t), 2000):
        thinned.add({"t": t[start : start + 2000], "value": values[start : start + 2000]})
    kept = thinned.columns()

    assert thinned.count == len(t) and not thinned.whole
    assert len(kept["t"]) <= thinning.SAMPLE + 2 * thinning.CELLS
    assert kept["t"][np.abs(kept["value"]) == 30.0].tolist() == t[spikes].tolist()
    sample = kept["value"][kept["sampled"]]
    assert len(sample) == thinning.SAMPLE
    assert np.nanmedian(np.abs(sample)) == pytest.approx(0.674, rel=0.05)
    assert np.median(kept["t"][kept["sampled"]]) == pytest.approx(5000.0, rel=0.05)
    # The wild stamp has not made the stretches of time any coarser.
    assert (~kept["sampled"]).sum() > 0.9 * thinning.CELLS


def test_a_short_stream_is_kept_whole():
    thinned = thinning.Thinned()
    thinned.add({"t": np.arange(5000.0)})
    assert thinned.whole and thinned.columns()["t"].tolist() == list(range(5000))


@pytest.mark.parametrize("size", [1, 2, 3])
def test_scatter_tells_multiplicative_noise_from_additive_despite_spikes(size):
    times, _, fixes = receding(2000, size, gain_noise=0.04, additive=0.002)
    fixes[::97] += 50.0
    found = growth(times, fixes)
    assert found.law == "proportional" and found.share == pytest.approx(0.04, rel=0.08)

    times, _, fixes = receding(2000, size, additive=0.05)
    fixes[::97] += 50.0
    found = growth(times, fixes)
    assert found.law == "constant" and found.size == pytest.approx(0.05, rel=0.08)
    assert size == 1 or found.across == pytest.approx(np.full(8, 0.05), rel=0.25)


def test_a_stereo_camera_is_neither():
    times, truth, fixes = receding(2000, gain_noise=0.001)
    fixes = truth + (fixes - truth) * np.linalg.norm(truth, axis=1, keepdims=True)
    assert growth(times, fixes).law == "other"


@pytest.mark.parametrize("gain_noise", [0.02, 0.26])
def test_one_distance_settles_nothing(gain_noise):
    gains = 1.0 + gain_noise * np.random.default_rng(0).standard_normal((2000, 1))
    assert growth(np.arange(2000.0), gains * [3.0, 4.0]).law == "unknown"


def test_uneven_steps_gaps_and_a_shaking_sensor_are_not_noise():
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.02, 0.2, 3000) + 60.0 * (np.arange(3000) % 10 == 0))
    path = np.column_stack([20.0 * np.sin(0.05 * times), 30.0 + 0.0 * times])
    origins = random.standard_normal((3000, 2))
    fixes = path - origins + 0.03 * random.standard_normal((3000, 2))
    assert growth(times, fixes, origins).size == pytest.approx(0.03, rel=0.08)


def test_a_plots_range_holds_all_but_far_spikes():
    values, everything = np.linspace(0.0, 1.0, 100), np.ones(100, bool)
    values[[10, 20]] = 1.8, -1e20
    low, high = limits([values], everything)
    assert -0.2 < low < 0.0 and 1.8 < high < 2.0
    low, high = limits([np.full(100, 4e6), np.full(100, np.nan)], everything)
    assert low < 4e6 < high


def test_numbers_read_plainly():
    assert [number(v) for v in (0.04321, 1862.0, 999.7, 2e-9)] == [
        "0.0432",
        "1,860",
        "1,000",
        "2e-09",
    ]
    assert [percent(v) for v in (0.0, 0.0412, 0.9996, 1.0)] == ["0%", "4.1%", "99.9%", "100%"]
