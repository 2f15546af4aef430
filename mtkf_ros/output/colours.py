"""A colour for each of any number of tracks."""

from colorsys import hsv_to_rgb

GOLDEN = 0.381966  # of a turn between hues, so that no few in a row are alike
VALUES = 0.75, 0.92, 0.55


def colour(number: int) -> tuple[float, float, float]:
    """Red, green and blue from 0 to 1, which show on white and on dark grey."""
    return hsv_to_rgb((0.58 + GOLDEN * number) % 1.0, 0.85, VALUES[number % len(VALUES)])
