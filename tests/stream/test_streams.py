"""Streams as they really are."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge import Coverage, Detection, InputError, Strip
from edge.config import Limits
from edge.stream.codes import amplitudes, encode
from edge.stream.streams import Streams
from tests.scenes import add_ship, coverage, detections, merged, run, sea, strips


@pytest.fixture
def pipeline(new_pipeline):
    return new_pipeline(profile="cfar", min_score=0.5)


@pytest.fixture(scope="module")
def scene():
    pixels = sea(2000, 150)
    for y in (100, 480, 900, 1500, 1950):
        add_ship(pixels, 70, y, 40)
    return pixels


def boxes(events, take=0):
    return [each.box for each in detections(events) if each.take == take]


@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0, 0, 1, 100, 448, 700, 3000]), st.sampled_from([1, 32, 191, 192, 448, 480, 672, 1500])
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([1, 1, 3]),
)
def test_bands_hold_the_rows_that_came_and_account_for_the_rest(plan, looks):
    image = np.full((sum(map(sum, plan)), 6), np.nan, np.float32)
    streams, bands, row = Streams(Limits(), finest_spacing_m=looks), [], 0
    for index, (gap, height) in enumerate(plan):
        row += gap
        image[row : row + height] = 1 + np.arange(row, row + height)[:, None] // looks % 200
        bands += streams.push(Strip("s", row, image[row : row + height], last=index == len(plan) - 1, spacing_m=(1, 1)))
        row += height
    assert merged((band.rows, "") for band in bands) == [(0, len(image), "")]
    assert [row for band in bands for first, end in band.lost for row in range(first, end)] == np.flatnonzero(
        np.isnan(image[:, 0])
    ).tolist()
    grid = np.fmax.reduceat(image, np.arange(0, len(image), looks))[:, ::looks]
    for band in bands:
        if band.codes is None:
            assert np.isnan(image[slice(*band.rows)]).all()
        else:
            assert band.top + len(band.codes) == min(band.core[1] + 192, len(grid))
            np.testing.assert_array_equal(
                amplitudes(band.codes), amplitudes(encode(grid[band.top :][: len(band.codes)]))
            )


def test_coverage_follows_the_detections_of_its_rows(pipeline, scene):
    covered = 0
    for event in run(pipeline, strips(scene, 100)):
        if isinstance(event, Coverage):
            covered = event.rows[1]
        elif isinstance(event, Detection):
            assert event.box[1] >= covered
    assert covered == len(scene)


def test_a_gap_and_a_late_join_are_lost_and_the_rest_is_searched(pipeline, scene):
    parts = strips(scene, 200)
    events = run(pipeline, parts[1:6] + parts[7:])
    assert coverage(events) == [
        (0, 200, "lost"),
        (200, 1200, "searched"),
        (1200, 1400, "lost"),
        (1400, 2000, "searched"),
    ]
    assert len(boxes(events)) == 4


def test_joining_a_trillion_rows_in_is_exact_and_quick(pipeline, scene):
    start = 448 * 2_000_000_000
    events = run(pipeline, [replace(strip, row=strip.row + start) for strip in strips(scene, 500)])
    assert coverage(events) == [(0, start, "lost"), (start, start + 2000, "searched")]
    assert [round((box[1] + box[3]) / 2 - start, -1) for box in boxes(events)] == [100, 480, 900, 1500, 1950]


@pytest.mark.parametrize(("again", "after"), [(0, 0), (0, 4), (3, 3), (2, 7), (9, 9)])
def test_a_repeated_strip_is_refused_and_changes_nothing(pipeline, scene, again, after):
    parts = strips(scene, 200)
    events = run(pipeline, parts[: after + 1])
    with pytest.raises(InputError, match="came twice"):
        pipeline.push(parts[again])
    events += run(pipeline, parts[after + 1 :])
    assert boxes(events) == [each.box for each in pipeline.detect(scene)]
    assert coverage(events) == [(0, 2000, "searched")]


def test_a_late_strip_is_used_while_its_band_is_open_and_refused_after(pipeline, scene):
    parts = strips(scene, 100)
    events = run(pipeline, [parts[0], parts[2], parts[1], *parts[3:7], *parts[8:19]])
    with pytest.raises(InputError, match="given up as lost"):
        pipeline.push(parts[7])
    assert coverage(events + pipeline.push(parts[19])) == [
        (0, 700, "searched"),
        (700, 800, "lost"),
        (800, 2000, "searched"),
    ]


def test_overlapping_strips_give_each_row_once(pipeline, scene):
    events = run(pipeline, [Strip("s", row, scene[row : row + 300], last=row == 1750) for row in range(0, 2000, 250)])
    assert boxes(events) == [each.box for each in pipeline.detect(scene)]


@pytest.mark.parametrize("second", ["other pixels", "same pixels", "other width"])
def test_a_sensor_that_starts_again_gets_a_new_take(pipeline, scene, second):
    again = {"other pixels": scene[::-1], "same pixels": scene, "other width": scene[:, :120]}[second]
    events = run(pipeline, strips(scene[:1000], 200, last=False))
    for strip in strips(again, 200):
        with contextlib.suppress(InputError):
            events += pipeline.push(strip)
    assert (coverage(events, 0), coverage(events, 1)) == ([(0, 1000, "searched")], [(0, 2000, "searched")])
    assert (len(boxes(events, 0)), len(boxes(events, 1))) == (3, 5)


def test_a_stream_that_was_given_up_goes_on_where_it_stopped(pipeline, scene):
    parts = strips(scene, 200)
    events = run(pipeline, parts[:6]) + pipeline.finish() + run(pipeline, parts[6:])
    assert (coverage(events, 0), coverage(events, 1)) == ([(0, 1200, "searched")], [(1200, 2000, "searched")])
    assert len(detections(events)) == 5


def test_an_empty_last_strip_ends_a_stream(pipeline, scene):
    events = run(pipeline, [*strips(scene[:672], 672, last=False), Strip("s", 672, scene[:0], last=True)])
    assert coverage(events) == [(0, 672, "searched")]


def test_interleaved_streams_do_not_disturb_each_other(pipeline, scene):
    events = run(
        pipeline,
        [
            strip
            for pair in zip(strips(scene, 250, "a"), strips(scene[::-1, :99], 250, "b"), strict=True)
            for strip in pair
        ],
    )
    for name, pixels in (("a", scene), ("b", scene[::-1, :99])):
        assert [each.box for each in detections(events) if each.stream == name] == [
            each.box for each in pipeline.detect(pixels)
        ]


@pytest.mark.parametrize(
    ("limits", "strip", "message"),
    [
        (Limits(max_streams=1), Strip("other", 0, sea(2, 9)), "max_streams"),
        (Limits(max_stream_mb=1), Strip("other", 0, sea(2, 9000)), "max_stream_mb"),
        (Limits(max_row_jump=50), Strip("s", 99, sea(2, 9)), "max_row_jump"),
    ],
)
def test_a_strip_past_a_limit_is_refused_and_the_stream_goes_on(new_pipeline, limits, strip, message):
    pipeline = new_pipeline(profile="cfar", limits=limits)
    pipeline.push(Strip("s", 0, sea(10, 9)))
    with pytest.raises(InputError, match=message):
        pipeline.push(strip)
    assert coverage(pipeline.push(Strip("s", 10, sea(10, 9), last=True))) == [(0, 20, "searched")]


def test_a_detection_has_the_time_of_its_middle_row(pipeline, scene):
    found = detections(run(pipeline, [replace(strip, time=1.8e9 + strip.row / 100) for strip in strips(scene, 300)]))
    assert [each.time - 1.8e9 for each in found] == pytest.approx([1, 4.8, 9, 15, 19.5], abs=0.02)


def test_a_stray_from_long_ago_leaves_the_stream_alone_but_two_in_a_row_start_a_take(pipeline):
    def strip(row, **more):
        return Strip("s", row, sea(100, 9, row % 97), **more)

    events = run(pipeline, [strip(0), strip(900_000), strip(1_800_000)])
    for following in (strip(1_800_100), strip(600, last=True)):
        with pytest.raises(InputError, match="rows 500 to 600"):
            pipeline.push(strip(500))
        events += pipeline.push(following)
    assert coverage(events, 0)[-1] == (1_800_000, 1_800_200, "searched")
    assert coverage(events, 1) == [(0, 500, "lost"), (500, 700, "searched")]


def test_an_empty_strip_proves_no_row_lost(pipeline, scene):
    parts = strips(scene, 1000)
    assert coverage(run(pipeline, [parts[0], Strip("s", 9000, scene[:0]), parts[1]])) == [(0, 2000, "searched")]


def test_a_resend_that_overlaps_a_stream_which_was_given_up_is_searched(pipeline, scene):
    events = (
        pipeline.push(Strip("s", 0, scene[:300]))
        + pipeline.finish()
        + pipeline.push(Strip("s", 200, scene[200:], last=True))
    )
    assert coverage(events, 1) == [(300, 2000, "searched")]
