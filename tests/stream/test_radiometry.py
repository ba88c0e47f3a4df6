import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from edge.stream.codes import NO_DATA, amplitudes, encode
from edge.stream.levels import window_levels


def test_codes_hold_bytes_exactly_and_any_gain_closely():
    every_byte = np.arange(1, 256, dtype=np.uint8)[None]
    np.testing.assert_array_equal(amplitudes(encode(every_byte)), every_byte)
    wide = np.geomspace(1e-20, 1e15, 5000)[None]
    np.testing.assert_allclose(amplitudes(encode(wide)), wide, rtol=0.002)


@pytest.mark.parametrize(
    ("scale", "convert"),
    [
        ("intensity", np.square),
        ("db", lambda a: 20 * np.log10(a)),
        ("amplitude", lambda a: a * np.exp(1j * a)),
        ("amplitude", lambda a: a.astype(">f8")),
    ],
)
def test_every_scale_gives_the_amplitude(scale, convert):
    amplitude = np.random.default_rng(0).rayleigh(50, (9, 40))
    np.testing.assert_allclose(amplitudes(encode(convert(amplitude), scale)), amplitude, rtol=0.0021)


def test_what_is_no_data_and_what_is_merely_dark():
    row = np.array([[5, np.nan, np.inf, -np.inf, 3.4e38, -9999, 0, -0.01, 5]], np.float32)
    assert (encode(row, "intensity", nodata=-9999)[0] == NO_DATA).tolist() == [False, *[True] * 5, False, False, False]


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([1, 2, 3, 4, 46, 47, 48, 49, 97]), min_size=1, max_size=7),
    st.booleans(),
    st.sampled_from(["amplitude", "db"]),
)
def test_long_runs_of_zeros_and_those_at_an_edge_are_no_data(lengths, zeros_first, scale):
    row = np.repeat((np.arange(len(lengths)) + (not zeros_first)) % 2, lengths).astype(np.float32)
    expected = np.zeros(len(row), bool)
    for (run,) in ndimage.find_objects(ndimage.label(row == 0)[0]):
        expected[run] = run.stop - run.start >= (4 if run.start == 0 or run.stop == len(row) else 48)
    np.testing.assert_array_equal(encode(row[None], scale)[0] == NO_DATA, expected)


@pytest.mark.parametrize("side", [16, 48])
def test_levels_follow_their_formula_at_any_gain(side):
    amplitude = np.random.default_rng(0).rayleigh(1, (side, side - 5))
    knee = 4 * np.sqrt(amplitude[::4]).mean() ** 2
    expected = (
        np.pad(amplitude / (amplitude + knee), ((0, 0), (5, 0)))
        .reshape(16, side // 16, 16, side // 16)
        .mean(axis=(1, 3))
    )
    for gain in (1e-9, 1, 3e7):
        np.testing.assert_allclose(
            window_levels(encode(amplitude * gain), np.array([[-5, 0, side]]), 16)[0, 0], expected, atol=2.5 / 255
        )


def test_one_wild_sample_does_not_darken_a_tile():
    amplitude = np.random.default_rng(0).rayleigh(1, (512, 512))
    before = window_levels(encode(amplitude), np.array([[0, 0, 512]]), 512)
    amplitude[0, 0] = 1e17
    assert window_levels(encode(amplitude), np.array([[0, 0, 512]]), 512).mean() > 0.85 * before.mean()
