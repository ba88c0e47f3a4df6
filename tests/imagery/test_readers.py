import json
import shutil

import cv2
import numpy as np
import pyproj
import pytest
import rasterio
from PIL import Image

from edge import InputError
from edge.boxes import as_boxes, ious
from edge.imagery.readers import find_images, open_image
from edge.imagery.sentinel1 import _at_sea_level
from tests.imagery.products import curved_ground, write_safe, write_sicd, write_tiff
from tests.scenes import add_ship, detections, run, sea
from tests.service.outsider import sar_edge


def found_in(pipeline, path, **options):
    with open_image(path, **options) as source:
        return detections(run(pipeline, source.strips()))


def pixels_of(path, **options):
    with open_image(path, **options) as source:
        return source.read(0, source.rows)


@pytest.fixture(scope="module")
def one_ship():
    pixels = sea(300, 400)
    add_ship(pixels, 250, 100, 50, 90)
    return pixels


def test_one_real_scene_gives_the_same_ships_however_it_is_saved(new_pipeline, ssdd, tmp_path):
    images = [cv2.imread(str(path), 0) for path in sorted((ssdd / "val/images").iterdir())]
    crops = [image[:290, :480] for image in images if image.shape[0] >= 290 and image.shape[1] >= 480][:64]
    scene = np.vstack([np.hstack(crops[row : row + 8]) for row in range(0, 64, 8)]).clip(1, None).astype(np.float32)
    phase = np.exp(2j * np.pi * np.random.default_rng(0).random(scene.shape))
    forms = {
        "gain 1": (scene.astype(np.uint16), {}),
        "gain 17": ((scene * 17).astype(np.uint16), {}),
        "gain 250": ((scene * 250).astype(np.uint16), {"driver": "COG"}),
        "amplitude": (scene * 3e-4, {}),
        "intensity": ((scene * 3e-3) ** 2, {"descriptions": ["Sigma0_VV"]}),
        "db": (20 * np.log10(scene) - 50, {}),
        "db by its unit": (20 * np.log10(scene) + 10, {"units": ["dB"]}),
        "complex": ((scene * phase).astype(np.complex64), {}),
        "complex integers": ((scene * 100 * phase).astype(np.complex64), {"dtype": "complex_int16"}),
        "zero border": (np.pad(scene, ((448, 90), (448, 130))).astype(np.uint16), {}),
    }
    expected = as_boxes([each.box for each in new_pipeline().detect(scene)])
    assert len(expected) > 80
    for name, (pixels, options) in forms.items():
        got = as_boxes(
            [each.box for each in found_in(new_pipeline(), write_tiff(tmp_path / "scene.tif", pixels, **options))]
        ) - 448 * (name == "zero border")
        matched = (ious(expected, got) > 0.5).any(axis=1).sum()
        assert matched >= 0.98 * max(len(expected), len(got)), name


def test_colour_palette_and_sixteen_bit_pngs_give_their_grey(tmp_path, one_ship):
    shuffled = np.random.default_rng(0).permutation(256)
    palette = Image.fromarray(np.argsort(shuffled).astype(np.uint8)[one_ship]).convert("P")
    palette.putpalette(np.repeat(shuffled, 3).tolist())
    pictures = {
        "rgb": Image.fromarray(one_ship).convert("RGB"),
        "rgba": Image.fromarray(one_ship).convert("RGBA"),
        "palette": palette,
    }
    for name, picture in pictures.items():
        for suffix in (".PNG", ".tif"):
            picture.save(tmp_path / f"{name}{suffix}")
            np.testing.assert_array_equal(pixels_of(tmp_path / f"{name}{suffix}"), one_ship)
    Image.fromarray(one_ship.astype(np.uint16) * 200).save(tmp_path / "deep.png")
    np.testing.assert_array_equal(pixels_of(tmp_path / "deep.png"), one_ship * 200.0)


def test_a_large_png_is_read_in_windows_to_the_same_pixels(tmp_path, one_ship, monkeypatch):
    cv2.imwrite(str(tmp_path / "large.png"), one_ship)
    monkeypatch.setattr("edge.imagery.readers.LARGE_PNG_PX", 1000)
    monkeypatch.delattr("edge.imagery.readers.open_picture")
    np.testing.assert_array_equal(pixels_of(tmp_path / "large.png"), one_ship)


def test_a_polarisation_is_picked_by_name_or_number(tmp_path, one_ship):
    path = write_tiff(tmp_path / "dual.tif", sea(300, 400, 5), one_ship, descriptions=["Amplitude_VV", "Amplitude_VH"])
    for choice in ("vh", "VH", "2"):
        np.testing.assert_array_equal(pixels_of(path, polarisation=choice), one_ship)
    with pytest.raises(InputError, match="one of 1 Amplitude_VV, 2 Amplitude_VH"):
        pixels_of(path, polarisation="HH")


def test_declared_no_data_is_left_out_and_the_users_scale_wins(tmp_path, one_ship):
    pixels = 20 * np.log10(one_ship.astype(np.float32)) - 50
    pixels[:, :100] = -9999
    path = write_tiff(tmp_path / "db.tif", pixels, nodata=-9999)
    assert np.isnan(pixels_of(path)[:, :100]).all()
    for given, taken in ((None, "db"), ("intensity", "intensity")):
        with open_image(path, given) as source:
            assert source.scale == taken


@pytest.mark.parametrize("zipped", [False, True])
def test_a_sentinel_1_product_gives_place_time_and_size(new_pipeline, tmp_path, one_ship, zipped):
    product = write_safe(
        tmp_path / "unpacked", {"vv": sea(300, 400, 5).astype(np.uint16), "vh": one_ship.astype(np.uint16)}
    )
    with rasterio.open(product / "manifest.safe") as gdal:
        assert (gdal.driver, gdal.count, len(gdal.gcps[0])) == ("SAFE", 2, 210)
    folder = product.parent
    if zipped:
        folder = tmp_path / "zipped"
        shutil.make_archive(folder / product.stem, "zip", product.parent)
    (path,) = find_images([folder])
    (ship,) = found_in(new_pipeline(), path)
    assert (ship.lat, ship.lon) == pytest.approx(curved_ground(99.5, 249.5), abs=3e-4)
    assert ship.time == pytest.approx(1709271901.25 + 100 * 0.0015, abs=0.005)
    assert ship.length_m == pytest.approx(500, rel=0.1)
    assert found_in(new_pipeline(), path, polarisation="VV") == []


def test_a_sicd_gives_the_place_that_its_geometry_implies(new_pipeline, tmp_path, one_ship):
    (ship,) = found_in(new_pipeline(), write_sicd(tmp_path / "spot.nitf", one_ship * np.exp(1j * one_ship)))
    # 50 pixels along track, and 50 towards the aircraft in slant range, at a grazing angle of atan(8 / 20).
    east, north = -50.5 * 2 * np.hypot(20, 8) / 20, 49.5 * 2
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(5, 43, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    assert (ship.lat, ship.lon) == pytest.approx((lat, lon), abs=5e-5)
    assert min(ship.heading_deg, 180 - ship.heading_deg) < 3


def test_each_cut_off_file_is_named_and_the_others_are_still_done(tmp_path, one_ship):
    for suffix in (".png", ".jpg"):
        cv2.imwrite(str(tmp_path / f"cut-{suffix[1:]}{suffix}"), one_ship)
    np.save(tmp_path / "cut-npy.npy", one_ship)
    write_tiff(tmp_path / "cut-tif.tif", one_ship)
    write_tiff(tmp_path / "cut-sigma.tif", one_ship.astype(np.float32), descriptions=["Sigma0_VV"], driver="COG")
    write_sicd(tmp_path / "cut-sicd.nitf", one_ship)
    shutil.make_archive(tmp_path / "S1A_cut", "zip", write_safe(tmp_path / ".hidden", {"vv": one_ship}).parent)
    broken = [path for path in tmp_path.iterdir() if path.is_file()]
    for path in broken:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 5])
    cv2.imwrite(str(tmp_path / "whole.png"), one_ship)
    done = sar_edge("detect", tmp_path, "--format", "jsonl")
    assert (done.returncode, [json.loads(line)["stream"] for line in done.stdout.splitlines()]) == (2, ["whole"])
    assert [path.name for path in broken if f"{path} is cut off" not in done.stderr] == []
    assert "Traceback" not in done.stderr


def test_fine_imagery_is_multilooked_and_reported_in_its_own_pixels(new_pipeline, tmp_path, one_ship):
    fine = np.kron(one_ship, np.ones((4, 4))) * np.random.default_rng(0).rayleigh(1, (1200, 1600))
    path = write_tiff(
        tmp_path / "fine.tif",
        fine.astype(np.float32),
        crs="EPSG:32631",
        transform=rasterio.Affine(0.24, 0, 5e5, 0, -0.24, 6e6),
    )
    (ship,) = found_in(new_pipeline(), path)
    assert ious(as_boxes(ship.box), as_boxes([900, 382, 1100, 418])) > 0.4
    assert ship.length_m == pytest.approx(200 * 0.24, rel=0.1)


def test_bands_named_i_and_q_are_one_complex_image_and_one_alone_is_refused(tmp_path, one_ship):
    samples = (one_ship * np.exp(2j * np.pi * np.random.default_rng(0).random(one_ship.shape))).astype(np.complex64)
    path = write_tiff(tmp_path / "slc.tif", samples.real, samples.imag, descriptions=["i_VV", "q_VV"])
    for choice in (None, "VV"):
        np.testing.assert_array_equal(pixels_of(path, polarisation=choice), samples)
    with pytest.raises(InputError, match="one part of complex samples"):
        pixels_of(write_tiff(tmp_path / "half.tif", samples.real))


def test_a_file_named_for_another_polarisation_is_refused(tmp_path, one_ship):
    path = write_tiff(tmp_path / "scene_VV.tif", one_ship)
    np.testing.assert_array_equal(pixels_of(path, polarisation="vv"), one_ship)
    with pytest.raises(InputError, match="has no band 'VH'"):
        pixels_of(path, polarisation="VH")


def test_a_grid_point_on_a_hill_is_brought_down_to_sea_level():
    grid = np.array([[0, 100 * index, 50, index, 0, 45] for index in range(20)], float)
    grid[7, 4] = 800
    # At 45 degrees, a hill is imaged as much nearer as it is high: 80 pixels of 10 m.
    assert [col - 100 * lon for _, col, _, lon in _at_sea_level(grid, 10)] == pytest.approx(
        [0.5 + 80 * (index == 7) for index in range(20)]
    )


@pytest.mark.parametrize("fill", [9999, -9999, 3.4e38, 0])
def test_db_is_recognised_beside_a_fill_that_is_not_declared(new_pipeline, tmp_path, one_ship, fill):
    pixels = 20 * np.log10(one_ship.astype(np.float32)) - 50
    pixels[:, :120] = fill
    np.save(tmp_path / "db.npy", pixels)
    (ship,) = found_in(new_pipeline(), tmp_path / "db.npy")
    assert ship.box[0] < 250 < ship.box[2]


@pytest.mark.parametrize("steps", [10, 100])
def test_fractions_of_a_db_are_refused(tmp_path, one_ship, steps):
    np.save(tmp_path / "db.npy", (steps * (20 * np.log10(one_ship.astype(np.float32)) - 50)).astype(np.int16))
    with pytest.raises(InputError, match="hundredths of a dB"):
        pixels_of(tmp_path / "db.npy")


def test_a_sample_is_no_data_only_if_both_its_parts_are(tmp_path):
    parts = np.array([[[0, 0, 3]], [[0, 4, 0]]], np.int16)
    path = write_tiff(tmp_path / "slc.tif", *parts, descriptions=["I", "Q"], nodata=0)
    np.testing.assert_array_equal(np.abs(pixels_of(path)), [[np.nan, 4, 3]])


@pytest.mark.parametrize("with_geo", [True, False])
def test_pages_that_are_not_searched_are_named(tmp_path, one_ship, caplog, monkeypatch, with_geo):
    monkeypatch.setattr("edge.imagery.readers.find_spec", lambda _name: with_geo)
    page = Image.fromarray(one_ship)
    page.save(tmp_path / "pages.tif", save_all=True, append_images=[page, page])
    pixels_of(tmp_path / "pages.tif")
    assert "has 3 pages" in caplog.text


def test_a_polarisation_that_picks_nothing_is_named(tmp_path, one_ship, caplog):
    np.save(tmp_path / "one.npy", one_ship)
    pixels_of(tmp_path / "one.npy", polarisation="VH")
    assert "--polarisation picks nothing" in caplog.text


def test_a_product_given_as_the_present_folder_keeps_its_name(tmp_path, one_ship):
    product = write_safe(tmp_path, {"vh": one_ship.astype(np.uint16)})
    assert json.loads(sar_edge("detect", ".", "--format", "jsonl", cwd=product).stdout)["stream"] == product.stem
