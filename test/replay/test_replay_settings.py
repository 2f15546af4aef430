"""Which settings reach which topic."""

import pytest
from replay_support import assert_same, point, tf, write_bag, write_table

ONE = [("/left/fix", 1, point(1, (6, 12)))]
TWO = [*ONE, ("/right/fix", 1, point(1, (6, 12)))]
BOTH = ["--topic=/left/fix", "--topic=right/fix"]


@pytest.fixture
def config(tmp_path):
    def write(parameters, node="/**"):
        (tmp_path / "own.yaml").write_text(f"{node}:\n  ros__parameters: {parameters}\n")
        return "--config=own.yaml"

    return write


def gains(result):
    return {row["sensor"]: float(row["gain"]) for row in result.rows}


@pytest.mark.parametrize("topic", ["", "topic: /left/fix,", "topic: left/fix,", "topic: /else,"])
def test_a_single_sensor_applies_to_the_only_topic_and_to_a_table(replay, config, tmp_path, topic):
    option = config(f"{{filter: mtg, sensors: {{camera: {{{topic} mean_gain: 3}}}}}}")
    results = [
        replay(ONE, option, *["--topic=/left/fix"] * ("else" in topic)),
        replay(TWO, option, "--topic=/left/fix"),
        replay(write_table(tmp_path / "a.csv", [1], [(6, 12)]), option),
    ]
    for result in results:
        assert result["sensor"] == ["camera"]
        assert_same(result.numbers("x", "y"), [[2, 4]])
    assert ("the bag has no /else" in results[0].err) == ("else" in topic)


def test_a_wrong_topic_in_the_settings_is_not_replaced_unasked(replay, config):
    error = replay(ONE, config("{sensors: {camera: {topic: /else}}}"), status=2).err
    assert "no messages on /else" in error and "/left/fix" in error


def test_a_pattern_adds_each_usable_topic_that_fits(replay):
    records = [*TWO, ("/truth", *ONE[0][1:]), ("/tf/fix", 1, tf(1, "map", "camera", (0,)))]
    assert replay(records, "--topic=*/fix")["sensor"] == ["/left/fix", "/right/fix"]
    assert "no topic /x*" in replay(records, "--topic=/x*", status=2).err


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["--filter", "mtg"], "--set filter=VALUE"),
        (["--process-noise=2"], "--set motion.process_noise=VALUE"),
        (["mean_gain:=2"], "--set mean_gain=VALUE"),
        (["--topic", "/a", "/b"], "a --topic of its own"),
    ],
)
def test_a_misplaced_setting_or_topic_draws_the_right_spelling(replay, words, hint):
    assert hint in replay(ONE, *words, status=2).err


def test_topic_adds_a_sensor_to_those_configured(replay, config):
    option = config("{filter: kalman, sensors: {camera: {topic: /left/fix, mean_gain: 3}}}")
    assert gains(replay(TWO, option)) == {"camera": 3}
    assert gains(replay(TWO, option, "--topic=/right/fix")) == {"camera": 3, "/right/fix": 1}
    assert gains(replay(TWO, option, *BOTH, *BOTH)) == {"camera": 3, "/right/fix": 1}
    changed = replay(TWO, option, "--set=sensors./left/fix.mean_gain=4")
    assert gains(changed) == {"camera": 4}


@pytest.mark.parametrize("name", ["/left/fix", "left/fix", "left_fix"])
def test_set_reaches_a_sensor_by_its_topic(replay, name):
    result = replay(TWO, *BOTH, f"--set=sensors.{name}.mean_gain=3", filter="kalman", mean_gain=2)
    assert gains(result) == {"/left/fix": 3, "/right/fix": 2}


def test_set_can_declare_a_sensor(replay):
    result = replay(
        TWO, filter="kalman", sensors__eye__topic="right/fix", sensors__eye__mean_gain=2
    )
    assert gains(result) == {"eye": 2}
    assert set(gains(replay(ONE, filter="kalman", sensors__eye__mean_gain=2)).values()) == {2}


def test_the_default_sensors_settings_apply_to_every_added_topic(replay, config):
    expected = {"/left/fix": 3, "/right/fix": 3}
    option = config("{filter: kalman, sensors: {default: {mean_gain: 3}}}")
    assert gains(replay(TWO, option, *BOTH)) == expected
    assert gains(replay(TWO, *BOTH, filter="kalman", sensors__default__mean_gain=3)) == expected


def test_set_for_a_sensor_that_is_not_there_is_refused(replay):
    error = replay(TWO, *BOTH, sensors__lfet__mean_gain=3, status=2).err
    assert "sensors.lfet" in error and "/left/fix, /right/fix" in error


def test_a_sensor_that_the_bag_lacks_is_left_out_aloud(replay, config):
    option = config("{sensors: {a: {topic: /left/fix}, b: {topic: /gone}}}")
    result = replay(TWO, option)
    assert result["sensor"] == ["a"] and "the bag has no /gone" in result.err
    option = config("{sensors: {a: {topic: /left/fix}, b: {topic: /gone, mean_gian: 1}}}")
    assert "mean_gain" in replay(TWO, option, status=2).err
    option = config("{sensors: {a: {topic: /lost}, b: {topic: /gone}}}")
    assert "/right/fix" in replay(TWO, option, status=2).err


def test_a_table_takes_one_of_several_sensors_by_name(replay, config, tmp_path):
    table = write_table(tmp_path / "a.csv", [1], [(6, 12)])
    option = config("{filter: kalman, sensors: {a: {mean_gain: 2}, b: {mean_gain: 3}}}")
    assert "--topic" in replay(table, option, status=2).err
    assert gains(replay(table, option, "--topic=b")) == {"b": 3}
    assert "no topics" in replay(table, "--topic=/fix", status=2).err


def test_a_table_may_have_more_axes_than_are_tracked_but_not_fewer(replay, tmp_path):
    table = write_table(tmp_path / "a.csv", [1], [(6, 12)])
    assert list(replay(table, dimensions=1).rows[0])[3:5] == ["x", "vx"]
    assert "3 dimensions" in replay(table, dimensions=3, status=2).err


def test_several_topics_are_listed_unless_one_is_the_truth_or_the_nodes_own(replay):
    error = replay(TWO, status=2).err
    assert "--topic" in error and "/left/fix" in error and "/right/fix" in error
    assert replay(TWO, "--truth=left/fix")["sensor"] == ["/right/fix"]
    assert replay([*TWO, ("/mtkf/measurement", *ONE[0][1:])])["sensor"] == ["/mtkf/measurement"]


def test_integers_and_exponents_pass_for_floats(replay, config):
    option = config(
        "{filter: kalman, dimensions: 2, tolerance: 1e-6, initial_state: [0, 0, 1, 1], "
        "initial_covariance: 50, sensors: {a: {additive_covariance: [50, 50]}}}"
    )
    assert_same(replay(ONE, option).numbers("x", "y", "vx", "cov_x_x"), [[3, 6, 1, 25]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("forgeting_factor=0.9", ["forgeting_factor", "forgetting_factor"]),
        ("forgetting_factor=1.5", ["forgetting_factor", "1.5"]),
        ("mean_gian=2", ["mean_gian", "mean_gain"]),
        ("additive_covariance=[1, 2, 2, 1]", ["additive_covariance", "positive definite"]),
        ("sensors.camera=1", ["sensors.camera"]),
        ("filter", ["KEY=VALUE"]),
    ],
)
def test_a_bad_setting_is_refused_by_name(replay, change, words):
    result = replay(ONE, "--set", change, status=2)
    assert all(word in result.err for word in words), result.err
    assert not result.rows


def test_a_file_for_another_node_is_not_silently_ignored(replay, config):
    option = config("{filter: kalman, sensors: {a: {mean_gain: 3}}}", node="/robot/tracker")
    assert gains(replay(ONE, option)) == {"a": 3}


def test_a_custom_model_is_tracked_and_scored_in_what_it_measures(mtkf, replay, tmp_path):
    records = [(topic, t, point(t, (4, 0, 0))) for t in (1, 2) for topic in ("/a", "/truth")]
    model = {"motion__model": "custom", "motion__F": 1, "motion__Q": 0.1, "motion__H": 2}
    settings = {"filter": "kalman", "initial_state": [0, 0, 0], "initial_covariance": 1e4, **model}
    result = replay(records, "--truth=/truth", **settings)
    assert result.numbers()[-1, 0] == pytest.approx(2.0)
    assert result.figures("filtered")[0] < 1e-3
    changes = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
    mtkf("replay", write_bag(tmp_path / "in", records), "--topic=a", "--output=out", *changes)
    assert "odometry" not in (tmp_path / "out" / "metadata.yaml").read_text()
