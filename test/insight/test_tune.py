"""`mtkf tune`: a fair score, the right choice, and a file that loads."""

import math
from dataclasses import replace

import numpy as np
import pytest
from insight_support import receding, write_bag, write_table
from range_rigs import ranges, write_folder

from examples.mrclam_to_bags import read_data_set
from examples.mrclam_to_bags import write_bag as write_mrclam_bag
from mtkf_core import Measurement, Settings, Tracker
from mtkf_core.simulation import CAMERA_GAINS
from mtkf_ros.files.settings_reader import read_settings
from mtkf_ros.tune import command as tune_command
from mtkf_ros.tune import comparison, tuning
from mtkf_ros.tune.sampling import dithered, stretches
from mtkf_ros.tune.trial import WRONG_SHARE, Trial

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VELOCITY = {"motion__model": "constant_velocity"}


@pytest.fixture
def tune(command, tmp_path):
    def run(source, *args, **settings):
        out = command("tune", source, "--output", "tuned.yaml", "--force", *args, **settings).out
        return read_settings(tmp_path / "tuned.yaml"), out

    return run


def wandering(order, q, count=300, step=0.1, seed=0):
    """Times, the path and the fixes of a target whose last derivative is a random walk."""
    random = np.random.default_rng(seed)
    fine = step / 20
    path = np.cumsum(math.sqrt(q * fine) * random.standard_normal((20 * count, 1)), axis=0)
    for _ in range(order - 1):
        path = fine * np.cumsum(path, axis=0)
    return step * np.arange(count), path[::20], path[::20] + random.normal(0, 0.05, (count, 1))


def measurements(times, fixes):
    return [Measurement(t, z) for t, z in zip(times, fixes, strict=True)]


def test_the_score_is_the_filters_own_likelihood_after_each_tracks_first_stamps():
    times, _, fixes = receding(60, additive=0.01)
    times[30:] += 100.0
    fixes[10] = np.nan
    settings = Settings.from_dict({"filter": "kalman"})
    trial = Trial(settings, measurements(times, fixes))
    assert trial.scored.tolist() == [*range(3, 10), *range(11, 30), *range(33, 60)]
    score = trial.score(settings, False)
    own = Tracker(settings, False).run(times, fixes).log_likelihood[trial.scored]
    assert score.samples == pytest.approx(own + math.log1p(-WRONG_SHARE), abs=1e-3)
    assert (score.rejected, score.restarts) == (0, 0)


def test_rejections_and_restarts_are_paid_for_and_a_spike_decides_nothing():
    times, _, fixes = receding(90, additive=0.01)
    fixes[30] += 1e6
    fixes[60:] += 5.0
    given = {"filter": "mtg", "motion.process_noise": 1e-4, "sensors.a.gain_variance": 0.0}
    settings = Settings.from_dict(given)
    trial = Trial(settings, measurements(times, fixes))
    score = trial.score(settings, False)
    samples = dict(zip(trial.scored, score.samples, strict=True))
    assert len(samples) == 87 and (score.rejected, score.restarts) == (3, 1)
    assert np.median(score.samples) > 5.0
    assert all(-15.0 < samples[row] < -5.0 for row in (60, 61, 62))
    # The spike costs a filter that swallows it exactly what it costs one that rejects it.
    other = trial.score(settings.updated({"filter": "kalman"}), False)
    assert other.samples[27] == samples[30] > -100.0
    assert other.mean < score.mean


def test_a_long_recording_is_sampled_from_end_to_end():
    assert stretches(range(95), 10, 10) == list(range(95))
    kept = stretches(range(1000), 10, 10)
    assert kept == [start + k for start in range(0, 1000, 160) for k in range(10)]


def test_only_coordinates_that_repeat_are_dithered():
    times, _, fixes = receding(500, size=3, additive=0.02)
    fixes[:, 1], fixes[:, 2] = 0.5 * np.round(fixes[:, 1] / 0.5), 0.0
    fixes[7] = np.nan
    change = np.array([item.z for item in dithered(measurements(times, fixes), Settings())]) - fixes
    assert np.isnan(change).sum() == 3
    assert np.nanstd(change, axis=0) == pytest.approx([0.0, 0.5 / math.sqrt(12), 0.02], rel=0.15)


def test_a_coarse_sensor_is_not_taken_for_a_perfect_one(tune, tmp_path):
    times, truth, fixes = receding(200, size=1, additive=0.02)
    table = write_table(tmp_path / "fixes.csv", times, truth, np.round(fixes))
    tuned, _ = tune(table, filter="kalman", gain_variance=0.0, **VELOCITY)
    assert 0.05 < tuned["sensors.default.additive_covariance"] < 0.3  # rounding alone gives 1/12


@pytest.mark.parametrize(("order", "model"), [(1, "static"), (2, "constant_velocity")])
def test_the_true_model_and_noise_are_found(tune, tmp_path, order, model):
    table = write_table(tmp_path / "fixes.csv", *wandering(order, q=0.1))
    tuned, out = tune(table, filter="kalman", gain_variance=0.0)
    assert tuned["motion.model"] == model
    assert 0.05 < tuned["motion.process_noise"] < 0.2
    assert 0.5 < tuned["sensors.default.additive_covariance"] / 0.05**2 < 2.0
    assert [line.split()[2] for line in out.splitlines() if line.startswith("*")] == [model]


def test_what_the_user_gave_is_kept(tune, tmp_path):
    times, truth, fixes = receding(100, gain_noise=0.04, additive=0.01)
    table = write_table(tmp_path / "fixes.csv", times, truth, 2.0 * fixes)
    (tmp_path / "mine.yaml").write_text(
        "/**:\n  ros__parameters:\n    frequency: 30\n    motion: {process_noise: 0.123456789}\n"
        "    sensors: {camera: {topic: /camera/target, mean_gain: 2, gain_variance: 0.5}}\n"
    )
    tuned, out = tune(table, "--config", "mine.yaml", filter="mtg", **VELOCITY)
    assert tuned.items() >= read_settings(tmp_path / "mine.yaml").items()
    assert tuned["filter"] == "mtg" and "kalman" not in out and "static" not in out
    text = (tmp_path / "tuned.yaml").read_text()
    assert "frequency: 30.0" in text and "Kept as given. The recording suggests" in text


def test_what_does_not_fit_is_left_out_and_the_file_replays(tune, command, tmp_path):
    times, truth, fixes = receding(60, additive=0.01)
    speeds = np.gradient(truth, times, axis=0) + np.random.default_rng(1).normal(0, 0.02, (60, 2))
    points = {"/a/b": fixes, "/a_b": fixes[:, ::-1] * np.nan}
    bag = write_bag(tmp_path / "bag", times, points, {"/wheels": speeds})
    topics = ["--topic=/a/b", "--topic=/a_b", "--topic=/wheels"]
    start = [1.2, 1.6, 1.0, 1.3]
    tuned, out = tune(bag, *topics, dimensions=2, initial_state=start, motion__process_noise=0.01)
    assert "Left out static: it has no velocity" in out
    assert "Left out constant_acceleration: initial_state needs 6 values" in out
    assert "/a_b: 0 of 60 measurements used, so nothing was learned." in out
    sensors = Settings.from_dict(tuned).sensors
    assert {name: sensor.topic for name, sensor in sensors.items()} == {
        "a_b": "/a/b",
        "a_b_": "/a_b",
        "wheels": "/wheels",
    }
    assert "180 measurements, 120 used" in command("replay", bag, "--config=tuned.yaml").out


@pytest.mark.parametrize("name", ["auto", "kalman"])
def test_a_custom_models_factor_is_tuned(tune, tmp_path, name):
    table = write_table(tmp_path / "fixes.csv", *wandering(1, q=0.1, count=100))
    model = {"motion__model": "custom", "motion__F": 1, "motion__Q": 1e-6, "motion__H": 1}
    tuned, _ = tune(table, filter=name, gain_variance=0, additive_covariance=0.0025, **model)
    assert 0.5e4 < tuned["motion.process_noise"] < 2e4


def test_a_process_noise_from_a_calm_stretch_is_raised_to_fit_the_whole(
    tune, tmp_path, monkeypatch
):
    monkeypatch.setattr(comparison, "SEARCH_STRETCH", 30)
    monkeypatch.setattr(comparison, "SEARCH_STRETCHES", 1)
    times, path, fixes = wandering(1, q=0.1)
    fixes[:30] = path[30] + 0.3 * (path - path[30])[:30] + (fixes - path)[:30]
    given = {"motion__model": "static", "gain_variance": 0, "additive_covariance": 0.0025}
    tuned, _ = tune(
        write_table(tmp_path / "fixes.csv", times, path, fixes), filter="kalman", **given
    )
    assert 0.04 < tuned["motion.process_noise"] < 0.25


def test_a_long_recording_is_learned_to_its_end(tune, tmp_path, monkeypatch):
    monkeypatch.setattr(tune_command, "STRETCH", 50)
    monkeypatch.setattr(tune_command, "STRETCHES", 2)
    times, truth, fixes = receding(800, gain_noise=0.01)
    fixes[500:] = truth[500:] + 5.0 * (fixes - truth)[500:]
    table = write_table(tmp_path / "fixes.csv", times, truth, fixes)
    tuned, out = tune(table, filter="mtg", motion__process_noise=1e-4, **VELOCITY)
    assert "of 800 measurements" in out
    assert math.sqrt(tuned["sensors.default.gain_variance"]) == pytest.approx(0.05, rel=0.25)


def test_nothing_is_written_without_enough_to_go_on(command, tmp_path):
    times, truth, fixes = receding(40)
    cases = {
        "2 of 5 can be": [write_table(tmp_path / "few.csv", *receding(5))],
        "track_timeout": [write_table(tmp_path / "slow.csv", 1000 * times, truth, fixes)],
        "40 are no_transform": [
            write_bag(tmp_path / "bag", times, {"/a": fixes}),
            "--set=world_frame=w",
        ],
        "no measurements within": [tmp_path / "few.csv", "--start=9"],
    }
    for cause, arguments in cases.items():
        assert cause in command("tune", *arguments, "--output=tuned.yaml", status=2).err
    assert not (tmp_path / "tuned.yaml").exists()


def test_no_file_is_replaced_unasked(command, tmp_path):
    table = write_table(tmp_path / "fixes.csv", *receding(40))
    (tmp_path / "mine.yaml").write_text("filter: mtg\n")
    arguments = ["tune", table, "--output=mine.yaml"]
    assert "exists" in command(*arguments, status=2).err
    assert "input" in command(*arguments, "--force", "--config=mine.yaml", status=2).err
    assert (tmp_path / "mine.yaml").read_text() == "filter: mtg\n"


def test_the_default_filter_is_not_given_up_for_a_slight_lead(tune, tmp_path):
    table = write_table(tmp_path / "fixes.csv", *wandering(2, q=0.1))
    tuned, out = tune(table, additive_covariance=0.05**2, gain_variance=0.0, **VELOCITY)
    assert tuned["filter"] == "auto" and "does not predict clearly better" in out
    assert "calibration taken as given" in out and "sensors.default.mean_gain" not in tuned


def test_moving_cameras_are_calibrated_but_for_what_was_given(tune, command):
    command("simulate", "--scenario=cameras", "--steps=600", "--output=bag")
    given = {"filter": "auto", "sensors__camera3__mean_gain": 1.01}
    tuned, _ = tune("bag", "--config=cameras", **given, **VELOCITY)
    for name in ("camera1", "camera2"):
        assert tuned[f"sensors.{name}.mean_gain"] == pytest.approx(CAMERA_GAINS[name][0], abs=0.02)
        assert tuned[f"sensors.{name}.gain_direction_uncertainty"] < 1.0
    assert tuned["sensors.camera3.mean_gain"] == 1.01
    assert "sensors.camera3.gain_direction_uncertainty" not in tuned


def test_settings_from_one_mrclam_target_beat_the_defaults_on_another(
    tune, command, shared_data, tmp_path
):
    given = ["--topic=/robot*/detection", "--set=dimensions=2", "--set=world_frame=world"]
    tune(shared_data / "bags" / "mrclam7_robot1", *given, filter="auto", **VELOCITY)
    data = read_data_set(shared_data / "mrclam7")
    first = slice(0, 130 * 20)  # of the poses, which come at 20 Hz
    poses = {robot: rows[first] for robot, rows in data.poses.items()}
    write_mrclam_bag(replace(data, times=data.times[first], poses=poses), 4, tmp_path / "robot4")

    def mean_error(*options):
        out = command("replay", "robot4", *given, "--duration=120", "--truth=/truth", *options).out
        return float(out.partition("\nfiltered")[2].split()[0])

    assert mean_error("--config=tuned.yaml") < 0.97 * mean_error()


@pytest.mark.parametrize("targets", ["by_id", "many"])
def test_many_targets_teach_their_sensors_noise(tune, command, tmp_path, targets):
    random, lines = np.random.default_rng(0), ["t,id,x,y"]
    for t in np.arange(150) / 10:
        for name, place in enumerate(
            [(6.0 + 0.2 * t, 0.0), (0.0, 9.0 - 0.2 * t), (-7.0, -0.1 * t)]
        ):
            x, y = random.normal(1.0, 0.03) * np.array(place) + random.normal(0.0, 0.01, 2)
            lines.append(f"{t},{name},{x},{y}")
    (tmp_path / "crowd.csv").write_text("\n".join(lines))
    tuned, out = tune("crowd.csv", targets=targets)
    assert (tuned["targets"], tuned["filter"]) == (targets, "auto") and "of 450 measurements" in out
    assert math.sqrt(tuned["sensors.default.gain_variance"]) == pytest.approx(0.03, rel=0.3)
    assert "3 tracks" in command("replay", "crowd.csv", "--config=tuned.yaml").out
    short = ["--config=tuned.yaml", "--duration=0.15", "--output=short.yaml"]
    assert "needs 10 fused" in command("tune", "crowd.csv", *short, status=2).err
    assert not (tmp_path / "short.yaml").exists()


def test_an_uncertainty_is_written_only_with_the_value_that_it_was_learned_for():
    learned = {"delay": 0.08, "delay_uncertainty": 0.004, "mount_offset": [0.0, 0.02, 0.0]}
    learned = {f"sensors.a.{key}": value for key, value in learned.items()}
    given = {"sensors.a.delay": 0.05}
    free, fixed = (
        tuning.tuned(keys, Settings.from_dict(given), {}, learned) for keys in ({}, given)
    )
    assert free.settings.to_dict().items() >= learned.items()
    sensor = fixed.settings.sensors["a"]
    assert (sensor.delay, sensor.delay_uncertainty, sensor.mount_offset) == (
        0.05,
        None,
        (0, 0.02, 0),
    )


def test_a_late_and_turned_cameras_delay_and_mount_are_written(tune, command):
    command("simulate", "--scenario=dock", "--output=bag")
    tuned, out = tune("bag", "--config=dock", filter="auto", **VELOCITY)
    assert tuned["sensors.camera.delay"] == pytest.approx(0.08, abs=0.02)
    assert np.degrees(tuned["sensors.camera.mount_error"]) == pytest.approx([0, -2, -3], abs=1.0)
    assert " ms, mount turned by" in out and "taken as given" not in out


def test_signal_strength_is_tuned_and_the_file_holds_the_receivers(tune, command, tmp_path):
    times, names, distances, truth = ranges(240)
    heard = -68.0 - 20.0 * np.log10(distances) + np.random.default_rng(0).normal(0.0, 2.0, 240)
    table = write_folder(tmp_path / "run", times, names, heard, truth) / "ranges.csv"
    table.write_text(table.read_text().replace("range", "rssi"))
    tuned, out = tune(table, "--anchors=run/anchors.csv")
    assert tuned["sensors.a0.measures"] == "rssi" and "Tuned auto" in out
    power, exponent = (tuned[f"sensors.a0.{k}"] for k in ("reference_power", "path_loss_exponent"))
    assert power - 10.0 * exponent * math.log10(8.0) == pytest.approx(-86.0, abs=2.0)  # at 8 m
    assert "240 measurements" in command("replay", table, "--config=tuned.yaml").out
