"""Small scenes, and checks that many tests share."""

from functools import lru_cache

import numpy as np

from edge import Coverage, Detection, Strip
from edge.imagery.simulator import Scene, Simulator


def sea(rows, cols, seed=0):
    """Four-look speckle, in 8-bit amplitudes."""
    return _sea(rows, cols, seed).copy()


@lru_cache(8)
def _sea(rows, cols, seed):
    return (30 * np.sqrt(np.random.default_rng(seed).gamma(4, 0.25, (rows, cols)))).clip(1, 255).astype(np.uint8)


def add_ship(pixels, x, y, length, heading_deg=0.0):
    """Draw a bright elliptical hull. Returns its box."""
    near = tuple(slice(max(int(middle - length), 0), int(middle + length)) for middle in (y, x))
    pixels = pixels[near]
    ys, xs = np.indices(pixels.shape) + np.reshape([side.start for side in near], (2, 1, 1)) + 0.5
    sin, cos = np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))
    along, across = (xs - x) * sin - (ys - y) * cos, (xs - x) * cos + (ys - y) * sin
    hull = (2 * along / length) ** 4 + (across / max(length / 11, 3.5)) ** 2 <= 1
    pixels[hull] = np.random.default_rng(1).rayleigh(260, hull.sum()).clip(110, 255)
    return [int(xs[hull].min()), int(ys[hull].min()), int(xs[hull].max()) + 1, int(ys[hull].max()) + 1]


def harbour_pass(rows=1400, cols=700, seed=3):
    """Simulated uint16 amplitudes with a coast, and the ships' boxes."""
    simulator = Simulator(
        Scene(rows, cols, seed, land_share=0.15, targets_per_mpx=22, target_db=(18, 26), target_length_px=(20, 100))
    )
    return (np.abs(simulator.read()) * 200).clip(1, 65535).astype(np.uint16), simulator.boxes()


def strips(pixels, height, stream="s", last=True, **header):
    return [
        Strip(stream, row, pixels[row : row + height], last=last and row + height >= len(pixels), **header)
        for row in range(0, len(pixels), height)
    ]


def run(pipeline, some_strips):
    return [event for strip in some_strips for event in pipeline.push(strip)]


def detections(events):
    return [event for event in events if isinstance(event, Detection)]


def merged(ranges):
    """(first, end, state) with neighbours of one state joined. Asserts that the ranges tile."""
    result = []
    for (first, end), state in ranges:
        assert first < end
        assert not result or result[-1][1] == first
        result.append((result.pop()[0] if result and result[-1][2] == state else first, end, state))
    return result


def coverage(events, take=0):
    ranges = [event for event in events if isinstance(event, Coverage) and event.take == take]
    assert [each.last for each in ranges] == [False] * (len(ranges) - 1) + [True]
    return merged((each.rows, each.state) for each in ranges)
