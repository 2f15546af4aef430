"""The units that a heading or a name under `fields` may state."""

import math

import pytest

from mtkf_ros.input.mapping.items import split_unit, unit_factor


@pytest.mark.parametrize(
    ("key", "text", "factor"),
    [
        ("range", "range [in]", 0.0254),
        ("range", "range (inches)", 0.0254),
        ("range", "range (millimeters)", 0.001),
        ("range", "Range (in Centimetres)", 0.01),
        ("range", "range [\u00b5m]", 1e-6),
        ("range", "range [ft.]", 0.3048),
        ("range", "range_feet", 0.3048),
        ("range", "distanceMm", 0.001),
        ("position", "x_in", 1.0),
        ("position", "x [yards]", 0.9144),
        ("bearing", "azimuth (Degrees)", math.pi / 180.0),
        ("stamp", "t (milliseconds)", 10**6),
        ("stamp", "time_micros", 1000),
        ("range_rate", "doppler [km/h]", 1.0 / 3.6),
        ("rssi", "rssi (dBm)", 1.0),
    ],
)
def test_the_usual_spellings_are_converted(key, text, factor):
    assert unit_factor(key, *split_unit(text)) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("key", "unit"),
    [("range", "ticks"), ("position", "px"), ("range_rate", "hz"), ("rssi", "mw"), ("box", "%")],
)
def test_an_unknown_unit_is_refused_by_name(key, unit):
    with pytest.raises(ValueError, match=f"unit '{unit}' is not"):
        unit_factor(key, "value", unit)
