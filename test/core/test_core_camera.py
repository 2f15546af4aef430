"""A camera's pixels and rays."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mtkf_core import Status
from mtkf_core.measurement import Camera

PINHOLE = 400.0, 410.0, 320.0, 240.0, 640.0, 480.0
TURN = tuple(Rotation.from_rotvec([0.02, -0.05, 0.03]).as_matrix().ravel())
CAMERAS = {
    "pinhole": Camera(*PINHOLE),
    "plumb_bob": Camera(*PINHOLE, (-0.3, 0.1, 0.002, -0.003, -0.01)),
    "rational": Camera(
        *PINHOLE, (0.5, -2.6, 7e-4, -3e-4, 1.5, 0.4, -2.4, 1.4), "rational_polynomial"
    ),
    "equidistant": Camera(*PINHOLE, (-0.02, 0.04, -0.04, 0.007), "equidistant"),
    "ideal_fisheye": Camera(*PINHOLE, model="equidistant"),
    "rectified": Camera(*PINHOLE, rectification=TURN),
}


def test_projection_by_hand():
    x, y, s = 0.6, -0.8, 1.0
    radial = (1 + 0.5 - 2.6 + 1.5) / (1 + 0.4 - 2.4 + 1.4)
    u = x * radial + 2 * 7e-4 * x * y - 3e-4 * (s + 2 * x * x)
    v = y * radial + 7e-4 * (s + 2 * y * y) - 2 * 3e-4 * x * y
    expected = 320 + 400 * u, 240 + 410 * v
    assert CAMERAS["rational"].project((2 * x, 2 * y, 2)) == pytest.approx(expected)
    a = math.pi / 4
    bent = a - 0.02 * a**3 + 0.04 * a**5 - 0.04 * a**7 + 0.007 * a**9
    expected = 320 + 400 * bent * x, 240 + 410 * bent * y
    assert CAMERAS["equidistant"].project((x, y, 1)) == pytest.approx(expected)
    assert CAMERAS["rectified"].project(TURN[6:]) == pytest.approx((320, 240))


@pytest.mark.parametrize("name", CAMERAS)
def test_edges_undo_the_projection_all_over_the_image(name):
    camera = CAMERAS[name]
    for u in np.linspace(0, 640, 9):
        for v in np.linspace(0, 480, 9):
            box = u, v, u + 1e-7, v + 1e-7
            assert camera.fault(box) is None
            assert camera.project((*camera.edges(box)[0][:2], 1)) == pytest.approx((u, v), abs=1e-4)


def test_the_border_cuts_edges():
    assert CAMERAS["plumb_bob"].edges((0, 100, 200, 479))[1] == [False, True, True, False]
    assert Camera(*PINHOLE[:4]).edges((0, 100, 200, 479))[1] == [True] * 4


def test_a_pixel_that_the_lens_model_does_not_reach_is_outside():
    camera, corner = Camera(*PINHOLE, (-0.4,)), (600, 440, 640, 480)
    assert camera.fault(corner) is Status.OUTSIDE_IMAGE
    assert np.isfinite(camera.edges(corner)[0]).all()
    assert camera.fault((300, 200, 400, 400)) is None


def test_it_sees_what_lies_in_its_image():
    points = (0.7, 0, 1), (0.9, 0, 1), (0, 0, -1)
    assert [CAMERAS["pinhole"].sees(point) for point in points] == [True, False, False]


def test_equal_cameras_hash_alike():
    assert len({Camera(*PINHOLE, np.zeros(5)), Camera(*PINHOLE)}) == 1


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"model": "omni"}, "'omni' is none of"),
        ({"distortion": [0.1] * 12}, "at most 8"),
        ({"distortion": [math.nan]}, "finite"),
        ({"rectification": [1.0]}, "9 values"),
    ],
)
def test_an_unusable_calibration_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        Camera(*PINHOLE, **given)
