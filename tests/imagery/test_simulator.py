import numpy as np
import pytest

from edge.imagery.simulator import Scene, Simulator


@pytest.mark.parametrize(("shape", "looks"), [(2, 1), (8, 1), (20, 4)])
def test_the_sea_has_the_moments_of_the_k_distribution(shape, looks):
    intensity = np.abs(Simulator(Scene(1024, 1024, sea_shape=shape, looks=looks, targets_per_mpx=0)).read()) ** 2
    assert intensity.mean() == pytest.approx(1, abs=0.04)
    assert np.mean(intensity**2) / intensity.mean() ** 2 == pytest.approx((1 + 1 / looks) * (1 + 1 / shape), rel=0.08)


def test_rows_depend_on_the_seed_alone():
    scene = Scene(1200, 300, seed=7, land_share=0.3, targets_per_mpx=30)
    whole = Simulator(scene).read()
    np.testing.assert_array_equal(Simulator(scene).read(1000, 1100), whole[1000:1100])
    np.testing.assert_array_equal(
        np.concatenate([strip.pixels for strip in Simulator(scene).source("s").strips(333)]), whole
    )
    assert not np.array_equal(Simulator(Scene(1200, 300, seed=8)).read(0, 9), whole[:9])


def test_ships_are_as_bright_as_the_truth_says_and_where_it_says():
    simulator = Simulator(Scene(1024, 1024, seed=1, targets_per_mpx=15, target_db=(25, 25), target_length_px=(50, 90)))
    intensity = np.abs(simulator.read()) ** 2
    assert len(simulator.targets()) > 5
    for ship in simulator.targets():
        x0, y0, x1, y1 = map(round, ship.box)
        assert 10 * np.log10(intensity[y0:y1, x0:x1].sum() / (ship.length_px * ship.width_px)) == pytest.approx(
            25, abs=1.5
        )
