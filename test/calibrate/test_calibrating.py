"""The fit, on simulated rigs."""

from dataclasses import replace

import numpy as np
import pytest
from calibrate_support import DEFAULTS, TAG, Rig, driven, parked, straight, waved, waves
from scipy.spatial.transform import Rotation

from mtkf_core.calibrating import CannotCalibrate, SensorPath, link
from mtkf_core.calibrating.problem import Problem, measurement_model

CLOSE = (0.003, 0.3, 0.012, 0.006)  # seconds, degrees, metres, and of the gain


def assert_close(rig, result, limits=CLOSE):
    np.testing.assert_array_less(rig.errors(result), limits)


def unseen(result):
    return [one.block for one in result.unseen]


@pytest.mark.parametrize("kind", ["position", "bearing", "orientation"])
def test_the_jacobians_are_those_of_the_residuals(kind):
    rig = Rig(mount_error=(1.0, -2.0, 0.5), gain=1.3, noise=(0.0, 0.0, 0.0), seconds=3.0)
    seen = replace(rig.seen(True), kind="bearing" if kind == "bearing" else "position")
    problem = Problem(seen, rig.path(), measurement_model(seen, DEFAULTS), np.zeros(8), 3.0)
    turns = problem.first_turns(rig.terms)

    def residuals(terms):
        if kind == "orientation":
            return problem.of_orientations(terms, problem.poses(terms), turns)
        return problem.of_places(terms, problem.poses(terms), np.array([TAG]))

    steps = 0.01 * np.eye(8)
    slopes = [(residuals(rig.terms - h).e - residuals(rig.terms + h).e) / 0.02 for h in steps]
    assert np.abs(residuals(rig.terms).e).max() < 1e-3
    np.testing.assert_allclose(residuals(rig.terms).by_terms, np.stack(slopes, 2), atol=0.01)


@pytest.mark.parametrize(
    ("delay", "angle", "gain"),
    [(1.0, (0.0, 0.0, np.pi), 0.7), (-1.0, (1.2, -1.2, 1.2), 1.4), (0.37, (-0.9, 2.3, 0.4), 1.015)],
)
def test_any_delay_and_mount_are_found_from_positions_alone(delay, angle, gain):
    rig = Rig(delay=delay, mount_error=angle, gain=gain)
    result = rig.calibrated()
    assert_close(rig, result)
    assert not result.unseen and not result.moved and result.other_delay is None
    assert result.after.typical < 0.03 < 0.5 < result.before.typical


def test_bearings_give_the_delay_and_the_mount():
    rig = Rig(delay=-0.6, mount_error=(0.8, 1.9, -0.7), gain=1.0)
    result = rig.calibrated(replace(rig.seen(), kind="bearing"))
    assert_close(rig, result)
    assert not result.has_gain
    np.testing.assert_allclose(result.places, [TAG], atol=0.02)


@pytest.mark.parametrize("jitter", [0.0, 0.002])
def test_a_planar_robot_leaves_the_height_alone(jitter):
    pitched = Rotation.from_rotvec([0.0, 0.4, 0.0])
    rig, up = Rig(motion=driven, on_carrier=pitched), pitched.inv().apply([0.0, 0.0, 1.0])
    times, origins, turns = rig.carrier()
    noise = jitter * np.random.default_rng(0).standard_normal((len(times), 3))
    path = SensorPath(times, origins, (turns * Rotation.from_rotvec(noise) * pitched).as_quat())
    result = rig.calibrated(rig.seen(True), path)
    assert unseen(result) == ["mount_offset"]
    assert abs(result.terms[4:7] @ up) < 1e-3
    level = rig.mount_offset - up * (up @ rig.mount_offset)
    assert_close(replace(rig, mount_offset=level), result)


def test_a_straight_drive_reveals_neither_the_place_nor_the_roll():
    rig = Rig(motion=straight)
    result = rig.calibrated()
    assert unseen(result) == ["mount_offset"] * 3 + ["mount_error"]
    assert abs(result.unseen[-1].direction[1]) > 0.99
    np.testing.assert_allclose(result.terms[[1, 4, 5, 6]], 0.0, atol=0.01)
    np.testing.assert_allclose(result.terms[[0, 2, 3, 7]], rig.terms[[0, 2, 3, 7]], atol=0.006)


def test_a_steady_circle_does_not_reveal_the_delay():
    def circling(times, seed):
        angles = np.outer(0.2 * times, [0.0, 0.0, 1.0])
        return Rotation.from_rotvec(angles).apply([0.0, -1.0, 0.0]), Rotation.from_rotvec(angles)

    result = Rig(motion=circling).calibrated()
    assert "delay" in unseen(result)
    assert result.terms[0] == pytest.approx(0.0, abs=1e-9)


def test_a_motion_that_repeats_gets_the_smaller_delay_and_names_the_other():
    def shaken(times, seed):
        signals = np.sin(2.0 * np.pi * times[:, None] * [1, 1, 2, 1, 2, 1] + np.arange(6.0) ** 2)
        return 0.3 * signals[:, :3], Rotation.from_rotvec(0.2 * signals[:, 3:])

    result = Rig(motion=shaken, rate=13.7).calibrated()
    assert result.terms[0] == pytest.approx(0.12, abs=0.003)
    assert abs(result.other_delay - 0.12) == pytest.approx(1.0, abs=0.01)


def test_a_sensor_whose_pose_only_jitters_is_refused():
    rig = Rig(motion=parked)
    times, origins, turns = rig.carrier()
    noise = 0.001 * np.random.default_rng(0).standard_normal((len(times), 7))
    path = SensorPath(times, origins + noise[:, :3], turns.as_quat() + noise[:, 3:])
    with pytest.raises(CannotCalibrate, match="never moved"):
        rig.calibrated(path=path)


def test_a_long_rest_does_not_drown_a_short_drive():
    rig = Rig(motion=lambda times, seed: waved(times.clip(200.0, 220.0)), seconds=300.0, delay=0.7)
    assert_close(rig, rig.calibrated())


def test_outliers_singly_and_in_bursts_are_left_out():
    rig, generator = Rig(delay=-0.5, mount_error=(2.0, 0.3, 1.0)), np.random.default_rng(0)
    seen = rig.seen()
    wild, burst = generator.random(len(seen)) < 0.15, (seen.times % 15.0) < 1.5
    seen.z[wild] += generator.uniform(-20.0, 20.0, (wild.sum(), 3))
    seen.z[burst] *= 2.5
    result = rig.calibrated(seen)
    assert_close(rig, result)
    assert result.inliers.mean() == pytest.approx(1.0 - (wild | burst).mean(), abs=0.03)


def test_gaps_and_jumps_in_tf_are_not_trusted():
    rig = Rig(delay=0.6)
    times, origins, turns = rig.carrier()
    quaternions, kept = turns.as_quat(), times % 7.0 > 2.0
    quaternions[50::97] = (0.0, 0.0, 1.0, 0.0)
    quaternions[::2] *= -1.0
    result = rig.calibrated(path=SensorPath(times[kept], origins[kept], quaternions[kept]))
    assert_close(rig, result)
    assert np.sqrt(result.covariance[0, 0]) < 0.002
    assert np.nanmax(np.linalg.norm(result.after.vectors, axis=1)) < 0.2
    assert not result.inliers[(result.seen.times - rig.delay) % 7.0 < 1.9].any()


def test_orientations_sharpen_the_angle_though_many_flip():
    rig = Rig(noise=(0.03, 0.03, 0.003))
    seen = rig.seen(True)
    flips = np.random.default_rng(0).random(len(seen)) < 0.4
    flipped = Rotation.from_quat(seen.orientations[flips]) * Rotation.from_rotvec([0.6, 0.0, 0.0])
    seen.orientations[flips] = flipped.as_quat()
    seen.orientations[::10] = np.nan
    result, without = rig.calibrated(seen), rig.calibrated()
    assert result.oriented == pytest.approx(0.9 * 0.6 * len(seen), rel=0.1)
    assert rig.errors(result)[1] < 0.2
    assert result.covariance[1:4, 1:4].trace() < 0.2 * without.covariance[1:4, 1:4].trace()


@pytest.mark.parametrize("kind", ["constant", "random"])
def test_orientations_that_mean_nothing_are_not_used(kind):
    rig = Rig()
    seen = rig.seen()
    random = np.random.default_rng(0).standard_normal((len(seen), 4))
    seen.orientations[:] = (0.0, 0.0, 0.0, 1.0) if kind == "constant" else random
    result = rig.calibrated(seen)
    assert result.oriented == 0
    assert_close(rig, result)


def test_the_uncertainty_allows_for_slow_errors():
    scores = []
    for seed in range(5):
        rig = Rig(slow=2.0, seed=seed)
        result = rig.calibrated()
        scores.append((result.terms - rig.terms) ** 2 / result.covariance.diagonal())
    assert 0.5 < np.sqrt(np.mean(scores)) < 1.5


def test_a_gain_within_the_slow_errors_is_left_alone():
    result = Rig(gain=1.015, slow=1.0).calibrated()
    assert result.terms[7] == pytest.approx(0.0, abs=1e-12)
    assert result.doubtful_gain == pytest.approx(1.015, abs=0.01)
    assert np.sqrt(result.covariance[7, 7]) > 0.005


@pytest.mark.parametrize(
    "target",
    [
        lambda times: TAG + np.outer(times > 17.0, [0.0, 0.1, 0.0]),
        lambda times: TAG + np.outer(times / 30.0, [0.3, 0.0, 0.0]),
        lambda times: TAG + waves(times, 5, 3),
        lambda times: TAG + np.outer(np.sin(5.0 * times), [0.0, 0.3, 0.0]),
        lambda times: TAG + driven(times + 0.5)[0],
    ],
    ids=["bumped", "creeping", "walking", "swinging", "followed"],
)
def test_a_target_that_moved_is_refused(target):
    with pytest.raises(CannotCalibrate, match="the target moved"):
        Rig(motion=driven, targets=(target,)).calibrated()


def test_odometry_that_drifts_a_little_is_not_taken_for_a_moving_target():
    rig = Rig(
        motion=driven, targets=(lambda times: TAG + np.outer(times / 30.0, [0.05, 0.07, 0.0]),)
    )
    assert_close(
        replace(rig, mount_offset=(0.1, -0.05, 0.0)), rig.calibrated(), (0.01, 1, 0.03, 0.02)
    )


def test_one_target_that_moved_is_left_out_of_several():
    rig = Rig(targets=(TAG, lambda times: TAG + waves(times, 5, 3), (2.0, -1.0, 0.0)))
    result = rig.calibrated()
    assert result.moved == [1]
    assert_close(rig, result)


def test_detections_without_ids_are_linked_by_nearness():
    seen = Rig(targets=(TAG, (2.0, -1.0, 0.0), (3.0, 2.0, 1.0)), seconds=10.0).seen()
    kept = np.random.default_rng(0).permutation(len(seen))[20:]
    linked = link(seen.times[kept], seen.z[kept])
    assert len(set(linked)) == len(set(zip(linked, seen.targets[kept], strict=True))) == 3
