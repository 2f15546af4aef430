"""Stamps as robots send them."""

import numpy as np
import pytest
from replay_support import EPOCH, FILTERS, assert_same, in_order, ns, point, tf, walk, write_table

TIMES, TRUTH, FIXES = walk(40)


def stamped(times, fixes=FIXES):
    return in_order([point(t, z) for t, z in zip(times, fixes, strict=False)])


def test_zero_stamps_take_the_log_time_and_say_so_once(replay):
    log_times = EPOCH + 0.125 * np.arange(40)
    zeros = replay([("/a", t, point(0, z)) for t, z in zip(log_times, FIXES, strict=True)])
    proper = replay([("/a", t, point(t, z)) for t, z in zip(log_times, FIXES, strict=True)])
    assert zeros.rows == proper.rows
    assert zeros.err.count("stamps are 0") == 1


def test_the_first_zero_stamp_of_a_slow_sensor_takes_the_log_time_too(replay):
    records = [("/a", EPOCH + 3 * k, point(0, FIXES[k])) for k in range(3)]
    records += [("/tf", EPOCH + 1, tf(EPOCH + 1, "map", "other", (0, 0)))]
    result = replay(records)
    assert result["t"] == [f"{EPOCH + 3 * k}.000000000" for k in range(3)]
    assert result["status"] == ["started", "fused", "fused"]


@pytest.mark.parametrize("lag", [0.0, 0.01, EPOCH])
def test_a_simulation_that_starts_at_zero_keeps_its_stamps(replay, lag):
    result = replay([("/a", t + lag, point(t, z)) for t, z in zip(TIMES, FIXES, strict=True)])
    assert result["t"] == [f"{t:.9f}" for t in TIMES]
    assert_same(result.numbers(), replay(stamped(TIMES + 100)).numbers())
    assert "stamps are 0" not in result.err


def test_an_unstamped_sensor_joins_a_stamped_one(replay):
    records = [("/a", EPOCH + k, point(EPOCH + k, FIXES[k])) for k in range(4)]
    records += [("/b", EPOCH + k + 0.5, point(0, FIXES[k])) for k in range(4)]
    result = replay(records, "--topic=a", "--topic=b")
    assert result["t"] == [f"{EPOCH + k / 2:.9f}" for k in range(8)]
    assert result.counts == {"started": 1, "fused": 7}


def test_stamps_keep_their_nanoseconds(replay):
    records = stamped([EPOCH, EPOCH + 1])
    records[1][2].header.stamp.nanosec = 123_456_789
    assert replay(records)["t"][1] == f"{EPOCH + 1}.123456789"


def test_repeated_stamps_are_both_fused(replay):
    fixes = [(1.0, 0.0), (3.0, 0.0), (2.0, 0.0)]
    result = replay(stamped([1.0, 1.0, 1.1], fixes), filter="kalman", additive_covariance=4)
    assert result["status"] == ["started", "fused", "fused"]
    np.testing.assert_allclose(result.numbers("x", "cov_x_x")[1], [2.0, 2.0], rtol=1e-3)


@pytest.mark.parametrize("name", FILTERS)
def test_a_late_measurement_ends_in_the_same_estimate(replay, name):
    order = np.arange(40)
    order[[10, 11, 12]] = 11, 12, 10
    late = replay(stamped(1 + TIMES[order], FIXES[order]), filter=name)
    assert late["t"][12] == "2.000000000"
    assert_same(late.numbers()[13:], replay(stamped(1 + TIMES), filter=name).numbers()[13:])


def test_one_older_than_the_history_is_dropped_and_has_no_estimate(replay):
    order = [*range(30), 5, *range(30, 40)]
    result = replay(stamped(1 + TIMES[order], FIXES[order]))
    assert result["status"][30] == "too_late"
    assert (result["t"][30], result["x"][30]) == ("1.500000000", "")
    assert_same(np.delete(result.numbers(), 30, axis=0), replay(stamped(1 + TIMES)).numbers())
    assert "1 too_late at 1.500 s" in result.out


@pytest.mark.parametrize("name", FILTERS)
def test_a_looping_bag_repeats_its_first_pass(replay, name):
    times, _, fixes = walk(101)
    result = replay(stamped([*(100 + times), *(100 + times)], [*fixes, *fixes]), filter=name)
    assert result.rows[101:] == result.rows[:101]
    assert result.err.count("jumped back") == 1


@pytest.mark.parametrize("position", [0, 2, 20])
def test_one_wild_stamp_blocks_nothing(replay, position):
    times = np.insert(1 + TIMES, position, 1e9)
    result = replay(stamped(times, np.insert(FIXES, position, FIXES[position], axis=0)))
    assert result["t"][position] == "1000000000.000000000"
    assert result["t"][-1] == "4.900000000"
    assert set(result["status"][position + 2 :]) == {"fused"}
    clean = replay(stamped(1 + TIMES))
    np.testing.assert_allclose(result.numbers("x", "y")[-1], clean.numbers("x", "y")[-1], atol=0.02)


def test_a_gap_of_an_hour_restarts_the_track_and_keeps_the_noise(replay, tmp_path):
    times, _, fixes = walk(200)
    table = write_table(tmp_path / "gap.csv", [*times, 3620.0], [*fixes, (50.0, 50.0)])
    result = replay(table, filter="mtg")
    assert result["status"][-1] == "started"
    assert_same(result.numbers("x", "y", "vx")[-1], [50.0, 50.0, 0.0])
    first, *_, before, after = result.numbers("gain_variance")[:, 0]
    assert after == pytest.approx(before, rel=0.1)
    assert after < first / 4


def test_a_slow_sensor_stays_on_one_track(replay):
    assert replay(stamped(1 + 80 * TIMES[:6])).counts == {"started": 1, "fused": 5}


def test_start_and_duration_choose_a_part(replay, tmp_path):
    times = 50 + TIMES
    bag = replay([("/a", t, point(t, z)) for t, z in zip(times, FIXES, strict=True)],
                 "--start=1", "--duration=2", dimensions=2)  # fmt: skip
    table = replay(write_table(tmp_path / "a.csv", times, FIXES), "--start=1", "--duration=2")
    alone = replay(write_table(tmp_path / "b.csv", times[10:30], FIXES[10:30]))
    assert table.rows == alone.rows
    assert [ns(float(t)) for t in bag["t"]] == [ns(t) for t in times[10:30]]
    assert_same(bag.numbers(), alone.numbers())
    assert "--start" in replay(tmp_path / "a.csv", "--start=99", status=2).err


@pytest.mark.parametrize(("scale", "note"), [(0, "the same time"), (1000, "'t [ms]'"), (1, None)])
def test_a_table_whose_times_cannot_be_right_draws_a_note(replay, tmp_path, scale, note):
    out = replay(write_table(tmp_path / "a.csv", scale * TIMES, FIXES)).out
    assert note in out if note else "Note" not in out


def test_a_row_without_a_time_is_counted(replay, tmp_path):
    (tmp_path / "a.csv").write_text("t,x\n0,1\nsoon,1\n0.2,oops\n0.3,1\n")
    result = replay("a.csv")
    assert result["status"] == ["started", "unreadable", "unreadable", "fused"]
    assert result["t"] == ["0.000000000", "", "0.200000000", "0.300000000"]
    assert result["x"][1] == "" and float(result["x"][2]) == pytest.approx(1.0)
    assert "line 3" in result.out
