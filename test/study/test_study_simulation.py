"""The scenarios draw what they claim, and the metrics measure what they claim."""

import numpy as np
import pytest

from mtkf_core import Settings, metrics, simulation
from mtkf_core.baselines import Problem


@pytest.mark.parametrize("name", simulation.SCENARIOS)
def test_a_seed_fixes_a_run_whatever_its_length(name):
    short, long, other = (simulation.simulate(name, *call) for call in ((1, 50), (1, 900), (2, 50)))
    assert len(short.times) == len(short.truth) == len(short.sensors) == 50
    np.testing.assert_allclose(short.measurements, long.measurements[:50], rtol=1e-12)
    assert not np.allclose(short.measurements, other.measurements)
    assert np.all(np.diff([long.times[rows[0]] for rows in long.frames()]) > 0.0)
    assert set(Settings.from_dict(long.settings).sensors) == set(long.sensors)


def test_the_papers_path_follows_its_model():
    problem, truth = Problem.paper(), simulation.paper(0, 20_000).truth
    kicks = truth[1:] - truth[:-1] @ problem.F.T
    np.testing.assert_allclose(np.cov(kicks, rowvar=False), problem.Q, atol=0.03)


@pytest.mark.parametrize(("name", "correlation"), [("paper", 1.0), ("per_axis", 0.0)])
def test_the_papers_gain(name, correlation):
    run = simulation.simulate(name, 0, 20_000)
    far = np.all(np.abs(run.truth[:, :2]) > 1e3, axis=1)
    gains = run.measurements[far] / run.truth[far, :2]
    assert gains.mean(axis=0) == pytest.approx(5.5, abs=0.03)
    assert gains.var(axis=0) == pytest.approx(2.0, abs=0.06)
    assert np.corrcoef(gains.T)[0, 1] == pytest.approx(correlation, abs=0.03)


def test_the_papers_additive_noise():
    run = simulation.paper(0, gain_variances=np.zeros(20_000))
    noise = run.measurements - 5.5 * run.truth[:, :2]
    np.testing.assert_allclose(np.cov(noise, rowvar=False), [[100, 50], [50, 100]], rtol=0.05)


def test_each_camera_has_its_gain_and_direction_term():
    run = simulation.cameras(0, 6000)
    seen = np.array(
        [
            pose.rotation[:2, :2].T @ (state[:2] - pose.position[:2])
            for pose, state in zip(run.poses, run.truth, strict=True)
        ]
    )
    gains = np.sum(run.measurements * seen, axis=1) / np.sum(seen**2, axis=1)
    bearings = np.arctan2(seen[:, 1], seen[:, 0])
    for name, (mean, direction) in simulation.CAMERA_GAINS.items():
        own = run.sensors == name
        fit = np.polyfit(bearings[own] ** 2, gains[own], 1)
        assert fit == pytest.approx([direction, mean], abs=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (("papr",), "choose from paper"),
        (("paper", -1), "negative"),
        (("cameras", 0, 0), "one step"),
    ],
)
def test_a_wrong_call_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        simulation.simulate(*call)


def test_metrics_by_hand():
    estimates, truth = np.array([[3.0, 4.0], [0.0, 1.0]]), np.zeros((2, 2))
    covariances = np.array([np.diag([1.0, 4.0]), np.eye(2)])
    assert metrics.armse(estimates, truth) == pytest.approx(np.sqrt(13.0))
    assert metrics.nees(estimates, covariances, truth) == pytest.approx([13.0, 1.0])
    assert metrics.nees_limit(2) == pytest.approx(-2.0 * np.log(0.05))
    assert metrics.coverage(estimates, covariances, truth) == 0.5
    assert metrics.srnfn(covariances, np.eye(2)) == pytest.approx((9.0 / 4.0 / 2.0) ** 0.25)


def test_the_docks_camera_is_late_and_turned_as_stated():
    run = simulation.simulate("dock", 0, 3000)
    seen = np.array([(run.truth[0, :3] - pose.position) @ pose.rotation for pose in run.poses])
    ideal, measured = (np.arctan2(one[:, 1], one[:, 0]) for one in (seen, run.measurements))
    slope, offset = np.polyfit(np.gradient(ideal, run.times), measured - ideal, 1)
    assert -slope == pytest.approx(0.08, abs=0.003)
    assert -np.degrees(offset) == pytest.approx(3.0, abs=0.1)
    assert np.abs(measured).max() < np.radians(45)


def test_boxes_stand_on_the_ground_and_some_are_cut():
    run = simulation.simulate("boxes")
    errors, cut = [], 0
    for box, pose, state in zip(run.measurements, run.poses, run.truth, strict=True):
        feet = run.camera.project((state[:3] * [1, 1, 0] - pose.position) @ pose.rotation)
        if all(run.camera.edges(box)[1]):
            errors.append(np.subtract([(box[0] + box[2]) / 2, box[3]], feet))
        else:
            cut += 1
    assert np.mean(errors, axis=0) == pytest.approx([0, 0], abs=0.3)
    assert np.std(errors, axis=0) == pytest.approx([3 / np.sqrt(2), 3], rel=0.1)
    assert 0 < cut < 0.3 * len(run.times)
