"""GeoTIFF files as rasters."""

import sys

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio import Affine

import polyds
from polyds.problem.rasters.raster import Raster

PIXELS = np.array([[1.0, 2, 3], [4, 5, 6]])
NORTH_UP = Affine(10, 0, 100, 0, -5, 60)


@pytest.fixture
def write(tmp_path):
    def write(pixels=PIXELS, transform=NORTH_UP, **options):
        bands, path = pixels.reshape(-1, *pixels.shape[-2:]), tmp_path / "k! #1.tif"
        count, rows, columns = bands.shape
        options |= {"transform": transform, "dtype": bands.dtype}
        with rasterio.open(path, "w", "GTiff", columns, rows, count, **options) as file:
            file.write(bands)
        return path

    return write


def read(path, **keys):
    return Raster({"raster": path, **keys}, "diffusion").options()


@pytest.mark.parametrize(
    ("pixels", "transform"),
    [
        (PIXELS, NORTH_UP),
        (PIXELS[::-1], Affine(10, 0, 100, 0, 5, 50)),
        (PIXELS[:, ::-1], Affine(-10, 0, 130, 0, -5, 60)),
    ],
)
def test_pixels_lie_where_the_file_puts_them(write, pixels, transform):
    found = read(write(pixels, transform))
    assert found["extent"] == [100, 130, 50, 60] and (found["raster"] == PIXELS).all()


def test_nodata_masks_scale_and_offset(write):
    path = write(PIXELS.astype("int16"), nodata=2)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.5], [10]
        file.write_mask(PIXELS != 6)
    np.testing.assert_equal(read(path)["raster"], [[10.5, np.nan, 11.5], [12, 12.5, np.nan]])


def test_bands(write):
    path = write(np.stack([PIXELS, 2 * PIXELS]))
    assert (read(path, band=2)["raster"] == 2 * PIXELS).all()
    for band in (None, 0, 3, 1.5, "red", True):
        with pytest.raises(polyds.ProblemError, match="give `band`, from 1 to 2"):
            read(path, band=band)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_what_cannot_be_placed_is_refused(write):
    def refused(message, path, **keys):
        with pytest.raises(polyds.ProblemError, match=message):
            read(path, **keys)

    refused("rotated", write(transform=Affine(10, 1, 100, 1, -5, 60)))
    refused("gives no position", write(transform=None))
    refused("geographic", write(), crs="EPSG:4326")
    refused("code of the zone", write(), crs="utm")
    refused("only a GeoTIFF", PIXELS, band=1)
    path = write()
    path.write_bytes(path.read_bytes()[:-20])
    refused("cannot be read as a GeoTIFF", path)
    refused("no such file", path.with_name("other.tif"))


def test_another_system_is_warped(write):
    pixels = np.arange(1.0, 101).reshape(10, 10)
    path = write(pixels, Affine(0.02, 0, 10, 0, -0.01, 60.1), crs="EPSG:4326")
    with pytest.warns(polyds.PolydsWarning, match="degrees"):
        read(path)
    mesh = polyds.structured_mesh("squares", 20, bounds=[557e3, 6653e3, 566e3, 6662e3])
    values = Raster({"raster": path, "crs": "EPSG:32632"}, "diffusion").per_cell(mesh)
    back = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
    longitude, latitude = back.transform(*mesh.centroids.T)
    places = np.array([(60.1 - latitude) / 0.01, (longitude - 10) / 0.02])
    clear = (np.abs(places - np.rint(places)) > 0.2).all(axis=0)
    assert clear.sum() > 100 and np.isin(values, pixels).all()
    assert (values == pixels[tuple(places.astype(int))])[clear].all()
    assert (read(write(crs="EPSG:32632"), crs="EPSG:32632")["raster"] == PIXELS).all()


def test_a_stored_solution_needs_no_file(write, tmp_path):
    path = write(np.array([[1.0, 3]]), Affine(0.5, 0, 0, 0, -1, 1))
    rules = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
    problem = polyds.Problem(diffusion={"raster": path, "band": 1}, boundary=rules)
    solution = polyds.solve(polyds.structured_mesh("squares", 2), problem)
    polyds.save_solution(tmp_path / "p.npz", solution)
    path.unlink()
    # The harmonic mean of the two layers.
    assert polyds.load_solution(tmp_path / "p.npz").boundary_flux("right") == pytest.approx(1.5)


def test_a_missing_library_is_named(write, monkeypatch):
    path = write()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(polyds.ProblemError, match=r"needs rasterio.*\[gis\]"):
        read(path)
