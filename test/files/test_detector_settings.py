"""The keys that select and map detections, in each way that settings are given."""

import shlex

import pytest

from mtkf_core import Settings, SettingsError
from mtkf_ros.files.settings_reader import as_options, parse_assignments

EYE = {"id": 7, "label": [0, "dog"], "fields": {"position": [4, 5], "id": "tags[].id"}}


def test_nested_fields_survive_to_dict_and_updated():
    settings = Settings.from_dict({"sensors": {"eye": EYE}})
    eye = settings.sensors["eye"]
    assert (eye.id, eye.label, eye.fields.position) == ("7", ("0", "dog"), ("4", "5"))
    assert Settings.from_dict(settings.to_dict()) == settings
    changed = settings.updated({"sensors": {"eye": {"fields": {"score": "p", "id": None}}}})
    assert changed.sensors["eye"].fields.given() == {"position": ("4", "5"), "score": ("p",)}


@pytest.mark.parametrize(
    ("sensor", "words"),
    [
        ({"fields": {"position": "p", "range": "r"}}, "either position or range"),
        ({"fields": {"bearing": "b", "position": "p"}}, "either position or bearing"),
        ({"fields": {"position": list("abcd")}}, "at most 3"),
        ({"fields": {"orientation": list("xyz")}}, "one field, or four"),
        ({"fields": "position"}, "holds further keys"),
        ({"fields": {"lable": "l"}}, "'sensors.eye.fields.label'"),
        ({"lable": "l"}, "'sensors.eye.label'"),
        ({"id": 1.5}, "text or a whole number"),
    ],
)
def test_a_bad_one_is_refused_by_name(sensor, words):
    with pytest.raises(SettingsError, match=f"sensors.eye.*{words}"):
        Settings.from_dict({"sensors": {"eye": sensor}})


@pytest.mark.parametrize(
    "value", ["0010", "5E10", "on", "~", "a, b", ["a[].x", "a[].y"], ["x, m", "it's"], "[1]"]
)
def test_names_come_back_from_the_options_as_they_were(value):
    option = shlex.split(as_options({"label": value}))[1]
    assert parse_assignments([option]) == {"label": value}
