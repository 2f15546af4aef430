"""Every input type, and the numbers that should not be in them."""

import numpy as np
import pytest
from replay_support import (
    FILTERS,
    QUARTER_TURN,
    assert_same,
    fading,
    filled,
    in_order,
    point,
    six_by_six,
    tf,
    walk,
    write_table,
)

from mtkf_core import Tracker

TIMES, TRUTH, FIXES = walk(30)
GEOMETRY = "geometry_msgs/msg/"
ODOMETRY, RANGE = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Range"
YAW_90 = (0, 0, 0.5**0.5, 0.5**0.5)


def state_of(result):
    return result.numbers("x", "y", "vx", "vy")


@pytest.mark.parametrize(
    ("kind", "field", "covariance"),
    [
        (GEOMETRY + "PointStamped", "point", None),
        (GEOMETRY + "Vector3Stamped", "vector", None),
        (GEOMETRY + "PoseStamped", "pose__position", None),
        (GEOMETRY + "PoseWithCovarianceStamped", "pose__pose__position", (0.04, 0.09)),
        (ODOMETRY, "pose__pose__position", (0.04, 0.09)),
    ],
)
def test_each_position_type_gives_the_librarys_estimates(replay, kind, field, covariance):
    extra = {"pose__covariance": six_by_six(*covariance, 1.0)} if covariance else {}
    items = [filled(kind, 1 + t, **{field: (*z, 7)}, **extra) for t, *z in np.c_[TIMES, FIXES]]
    tracker = Tracker({"filter": "mtg"})
    expected = [tracker.update(t, z, covariance=covariance).state for t, *z in np.c_[TIMES, FIXES]]
    assert_same(state_of(replay(in_order(items), filter="mtg", dimensions=2)), expected)


def test_a_fading_measurement_brings_its_own_gain_and_covariance(replay):
    gains, noise = np.linspace(2.0, 3.0, 30), [0.04, 0.01, 0.01, 0.09]
    rows = list(zip(TIMES, gains[:, None] * FIXES, gains, strict=True))
    items = [fading(1 + t, z, mean_gain=gain, covariance=noise) for t, z, gain in rows]
    tracker = Tracker({"filter": "mtg"})
    expected = [tracker.update(t, z, covariance=noise, mean_gain=g).state for t, z, g in rows]
    result = replay(in_order(items), filter="mtg")
    assert_same(state_of(result), expected)
    assert_same(result.numbers("gain")[:, 0], gains)


@pytest.mark.parametrize(
    ("kind", "frame", "fields"),
    [
        (GEOMETRY + "TwistStamped", "base", {"twist__linear": (2, 0, 0)}),
        (GEOMETRY + "TwistWithCovarianceStamped", "base", {"twist__twist__linear": (2, 0, 0)}),
        (GEOMETRY + "Vector3Stamped", "base", {"vector": (2, 0, 0)}),
        (ODOMETRY, "map", {"twist__twist__linear": (2, 0, 0), "pose__pose__orientation": YAW_90}),
    ],
)
def test_each_velocity_type_is_turned_into_the_world(replay, kind, frame, fields):
    records = [
        ("/tf_static", 0, tf(0, "map", "base", (50, 50), QUARTER_TURN)),
        ("/fix", 1, point(1, (1, 1))),
        *(("/speed", 1 + t, filled(kind, 1 + t, frame, **fields)) for t in TIMES[:11]),
    ]
    told = [] if "Twist" in kind else ["--set=sensors.speed.measures=velocity"]
    result = replay(records, "--topic=fix", "--topic=speed", *told, filter="kalman", dimensions=2)
    np.testing.assert_allclose(state_of(result)[-1], [1, 3, 0, 2], atol=0.01)


def test_odometrys_twist_covariance_turns_too_and_needs_an_orientation(replay):
    def odometry(t, turn):
        fields = {"pose__pose__orientation": turn, "twist__covariance": six_by_six(0.01, 0.04, 1)}
        return filled(ODOMETRY, t, **fields)

    result = replay(
        in_order([odometry(1, YAW_90), odometry(2, (0, 0, 0, 0))]),
        filter="kalman", measures="velocity", initial_state=[0, 0, 0, 0], initial_covariance=1e4,
        dimensions=2,
    )  # fmt: skip
    variances = result.numbers("cov_vx_vx", "cov_vy_vy")[0]
    np.testing.assert_allclose(variances, [0.04, 0.01], rtol=1e-3)
    assert result["status"][1] == "invalid"


def test_a_velocity_needs_a_model_that_has_one(replay):
    records = in_order([filled(GEOMETRY + "TwistStamped", 1)])
    assert "static model" in replay(records, motion__model="static", status=2).err


def test_a_range_is_tracked_within_its_limits(replay):
    values = [2.0, 0.1, 11.0, np.inf, -np.inf, np.nan, 2.0]
    items = [
        filled(RANGE, 1 + k / 8, range=value, min_range=0.2, max_range=10.0, variance=0.25)
        for k, value in enumerate(values)
    ]
    result = replay(in_order(items), filter="kalman")
    assert result["status"] == ["started", *["out_of_range"] * 4, "invalid", "fused"]
    assert_same(result.numbers("x")[:, 0], [2.0] * 7)
    assert float(result["cov_x_x"][0]) == pytest.approx(0.25, rel=1e-3)
    assert "dimensions: 1" in replay(in_order(items), dimensions=2, status=2).err


@pytest.mark.parametrize("name", FILTERS)
def test_bad_numbers_change_nothing_and_keep_their_rows(replay, name):
    clean = [fading(1 + t, z) for t, z in zip(TIMES, FIXES, strict=True)]
    bad = [(np.nan, 1), (1, np.inf), (1e300, 1), (1,), (1, 2, 3), ()]
    items = [*clean[:10], *(fading(1.95, z) for z in bad), *clean[10:]]
    result, expected = replay(in_order(items), filter=name), replay(in_order(clean), filter=name)
    assert result["status"][10:16] == ["invalid"] * 3 + ["wrong_length"] * 3
    assert result.rows[:10] + result.rows[16:] == expected.rows
    x, y, vx, vy = state_of(expected)[9]
    assert_same(state_of(result)[10:16], [[x + 0.05 * vx, y + 0.05 * vy, vx, vy]] * 6)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (fading(2, (1, 2, 3)), "it has 3 values, and the tracker takes 2"),
        (fading(2, (1, 2), covariance=(1, 1, 1)), "its covariance is no scalar"),
    ],
)
def test_the_summary_says_which_length_is_wrong(replay, message, cause):
    assert cause in replay(in_order([fading(1, (1, 2)), message])).out


def test_thousands_of_bad_rows_before_the_first_good_one(replay):
    items = [fading(1, ())] * 2100 + [fading(2, (1, 2))]
    result = replay(in_order(items), "--report=page.html")
    assert result.counts == {"wrong_length": 2100, "started": 1}
    assert (result["x"][0], float(result["y"][-1])) == ("", pytest.approx(2.0))


@pytest.mark.parametrize("variance", [0.0, -1.0, 1e308])
def test_a_placeholder_covariance_counts_as_not_given(replay, variance):
    kind, covariance = GEOMETRY + "PoseWithCovarianceStamped", six_by_six(*[variance] * 6)
    rows = list(zip(1 + TIMES, map(tuple, FIXES), strict=True))
    items = [filled(kind, t, pose__pose__position=z, pose__covariance=covariance) for t, z in rows]
    assert replay(in_order(items)).rows == replay(in_order([point(*row) for row in rows])).rows


def test_motion_is_followed_after_minutes_of_identical_samples(replay, tmp_path):
    times = 0.1 * np.arange(1600)
    fixes = np.column_stack([5.0 + (times - 150).clip(min=0), np.full(len(times), 3.0)])
    result = replay(write_table(tmp_path / "still.csv", times, fixes))
    del result.rows[:500]
    xx, xy, yy = result.numbers("cov_x_x", "cov_x_y", "cov_y_y").T
    assert (xx > 0).all() and (xx * yy > xy**2).all()
    np.testing.assert_allclose(state_of(result)[-1], [*fixes[-1], 1, 0], atol=0.2)


@pytest.mark.parametrize("name", ["auto", "mtg"])
def test_a_target_may_pass_through_the_sensor(replay, tmp_path, name):
    times, _, _ = walk(201)
    truth = np.outer(times - 10, [1.0, 0.5])
    fixes = truth * np.random.default_rng(2).normal(1, 0.05, (201, 1))
    result = replay(write_table(tmp_path / "through.csv", times, fixes), filter=name)
    assert np.abs(result.numbers("x", "y")[100]).max() < 0.05
    assert result.numbers("gain_variance").max() < 0.05


def test_map_coordinates_work_with_auto_and_draw_a_warning_from_mtg(replay, tmp_path):
    times, truth, _ = walk(300)
    truth = truth + [5e5, 4e6]
    fixes = truth + np.random.default_rng(3).normal(0, 0.5, truth.shape)
    table = write_table(tmp_path / "map.csv", times, fixes)
    errors = np.linalg.norm(replay(table).numbers("x", "y") - truth, axis=1)
    assert errors[100:].mean() < 0.4
    assert "gain_variance" in replay(table, filter="mtg").err


@pytest.mark.parametrize("name", ["auto", "mtg", "student_t"])
@pytest.mark.parametrize(
    ("wrong", "real", "settled"),
    [(slice(60, 61), False, 60), (slice(0, 1), False, 30), (slice(60, None), True, 90)],
    ids=["spike", "first sample", "lasting step"],
)
def test_fifty_metres_off_causes_no_lock_out(replay, tmp_path, name, wrong, real, settled):
    times, truth, fixes = walk(120)
    fixes[wrong, 1] += 50
    truth[wrong, 1] += 50 * real
    result = replay(write_table(tmp_path / "off.csv", times, fixes), filter=name)
    assert np.abs(result.numbers("x", "y") - truth)[settled:].max() < 1.0
