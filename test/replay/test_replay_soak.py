"""Every kind of fault at once. `python -m benchmarks replay` does the same with a million."""

import numpy as np
import pytest

from benchmarks.replay_bags import FAULTS, draw_faults, true_path, write_faulty_bag

COUNT = 800
DRAWN = draw_faults(COUNT)
DRAWN[520:740:20] = FAULTS  # so that a short bag holds the rare ones too
FATES = {
    "": "fused",
    "nan": "invalid",
    "huge": "invalid",
    "wrong length": "wrong_length",
    "outlier": "outlier",
    "unknown frame": "no_transform",
    "repeated stamp": "fused",
    "late": "fused",
    "too late": "too_late",
}


@pytest.fixture
def bag(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.replay_bags.draw_faults", lambda _: DRAWN)
    return write_faulty_bag(tmp_path / "bag", COUNT)


@pytest.mark.parametrize(("name", "options"), [("auto", []), ("mtg", ["--smooth"])])
def test_each_message_of_a_faulty_bag_meets_its_fate(replay, bag, name, options):
    result = replay(bag, "--topic=*", *options, world_frame="map", filter=name)
    assert len(result.rows) == COUNT and result.out.startswith(f"{COUNT:,} measurements")
    # The two sensors take turns, and each one's rows keep their order.
    fixed, moving = ([r for r in result.rows if r["sensor"] == s] for s in ("/fixed", "/moving"))
    result.rows = [row for pair in zip(fixed, moving, strict=True) for row in pair]
    faults, statuses = np.array(DRAWN), np.array(result["status"])
    assert set(faults) == {"", *FAULTS}
    for fault, fate in FATES.items():
        assert np.mean(statuses[faults == fault] == fate) > 0.9, fault
    errors = np.linalg.norm(result.numbers("x", "y", "z") - true_path(COUNT), axis=1)
    assert np.percentile(errors[(faults == "") & (statuses == "fused")], 99) < 0.5
