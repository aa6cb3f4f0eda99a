"""GeoTIFF files as rasters."""

import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio import Affine
from support import DATA

import polyds
from polyds.io.stored import save_mesh
from polyds.problem.coefficients import raster_files
from polyds.problem.rasters.raster import Raster

PIXELS = np.array([[1.0, 2, 3], [4, 5, 6]])
NORTH_UP = Affine(10, 0, 100, 0, -5, 60)
ACROSS = [{"where": "left", "dirichlet": 1}, {"where": "right", "dirichlet": 0}]
UTM = "EPSG:32632"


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
    """What a mesh over the whole of NORTH_UP takes."""
    return taken(path, polyds.structured_mesh("squares", 1, bounds=[100, 50, 130, 60]), **keys)


def taken(path, mesh, **keys):
    return Raster({"raster": path, **keys}, "diffusion").on(mesh).options()


def site(bounds, crs, n=1):
    mesh = polyds.structured_mesh("squares", n, bounds=bounds)
    mesh.crs = crs
    return mesh


def discharge(mesh, diffusion):
    solution = polyds.solve(mesh, polyds.Problem(diffusion=diffusion, boundary=ACROSS))
    return solution.boundary_flux("right")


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
        taken(path, site([10, 60, 10.2, 60.1], None))
    mesh = polyds.structured_mesh("squares", 20, bounds=[557e3, 6653e3, 566e3, 6662e3])
    values = Raster({"raster": path, "crs": "EPSG:32632"}, "diffusion").on(mesh).per_cell(mesh)
    back = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
    longitude, latitude = back.transform(*mesh.centroids.T)
    places = np.array([(60.1 - latitude) / 0.01, (longitude - 10) / 0.02])
    clear = (np.abs(places - np.rint(places)) > 0.2).all(axis=0)
    assert clear.sum() > 100 and np.isin(values, pixels).all()
    assert (values == pixels[tuple(places.astype(int))])[clear].all()
    assert (read(write(crs="EPSG:32632"), crs="EPSG:32632")["raster"] == PIXELS).all()


def test_a_stored_solution_needs_no_file(write, tmp_path):
    path = write(np.array([[1.0, 3]]), Affine(0.5, 0, 0, 0, -1, 1))
    problem = polyds.Problem(diffusion={"raster": path, "band": 1}, boundary=ACROSS)
    solution = polyds.solve(polyds.structured_mesh("squares", 2), problem)
    polyds.save_solution(tmp_path / "p.npz", solution)
    path.unlink()
    # The harmonic mean of the two layers.
    assert polyds.load_solution(tmp_path / "p.npz").boundary_flux("right") == pytest.approx(1.5)


@pytest.mark.parametrize("crs", [None, UTM])
def test_a_raster_is_brought_to_the_system_of_the_mesh(crs, tmp_path):
    """In UTM its two layers, of 1 and 100, each fill half of the site. In its own datum, not."""
    made = polyds.voronoi_mesh(DATA / "gis" / "site.gpkg", 200, crs=crs)
    polyds.write_vtu(tmp_path / "m.vtu", made)
    save_mesh(tmp_path / "m.npz", made, {})
    assert polyds.read_mesh(tmp_path / "m.vtu").crs == UTM
    mesh = polyds.read_mesh(tmp_path / "m.npz")
    assert mesh.crs == polyds.refine(mesh, [0]).crs == UTM
    assert polyds.reflect_mesh(mesh, "top").crs == UTM
    raster = {"raster": DATA / "gis" / "other_datum.tif"}
    assert discharge(mesh, raster) == pytest.approx(50.5, abs=3)
    grid = site(mesh.bounds.ravel(), mesh.crs, 10)
    solution = polyds.solve(grid, polyds.Problem(diffusion=raster, boundary=ACROSS))
    polyds.save_solution(tmp_path / "p.npz", solution)
    stored = polyds.load_solution(tmp_path / "p.npz")
    assert stored.boundary_flux("right") == pytest.approx(50.5) and stored.mesh.crs == UTM


@pytest.mark.parametrize(
    ("longitude", "latitude", "crs", "n"),
    [
        (9, 50, UTM, 1000),
        (13, 70, UTM, 1000),
        (350, 70, "EPSG:32629", 99),
        (0, 80, "EPSG:3413", 200),
    ],
)
def test_warping_loses_no_pixel(write, longitude, latitude, crs, n):
    """The last system turns the raster by 45°."""
    pixels = np.arange(n * n, dtype=float).reshape(n, n)
    path = write(
        pixels, Affine(0.1 / n, 0, longitude, 0, -0.1 / n, latitude + 0.1), crs="EPSG:4326"
    )
    move = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    box = move.transform_bounds(longitude, latitude, longitude + 0.1, latitude + 0.1)
    found = taken(path, site(box, crs))["raster"]
    assert np.bincount(found[~np.isnan(found)].astype(int), minlength=n * n).all()


@pytest.fixture
def country(tmp_path):
    """10¹⁰ pixels of 5 m. Only 4 × 4 are stored, from (500000, 5600000) on."""
    path, grid = tmp_path / "country.tif", Affine(5, 0, 300_000, 0, -5, 5_900_000)
    options = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    with rasterio.open(path, "w", "GTiff", 10**5, 10**5, 1, UTM, grid, "uint8", **options) as file:
        block = np.tile(np.uint8([1, 1, 3, 3]), (4, 1))
        file.write(block, 1, window=((59_996, 60_000), (40_000, 40_004)))
    return path


def test_only_the_part_over_the_site_is_read(country):
    box = [500_000, 5_600_000, 500_020, 5_600_020]
    assert discharge(site(box, UTM, 2), {"raster": country}) == pytest.approx(1.5)
    assert discharge(site(box, "EPSG:25832", 2), {"raster": country}) == pytest.approx(1.5)
    for crs in (UTM, "EPSG:25832"):
        with pytest.raises(polyds.ProblemError, match=r"country.tif: .* over the limit"):
            taken(country, site([4e5, 55e5, 6e5, 57e5], crs))
    with pytest.raises(polyds.ProblemError, match="does not cover the mesh"):
        discharge(site([0, 0, 1, 1], UTM), {"raster": country})
    with pytest.raises(polyds.ProblemError, match="lies off the mesh"):
        discharge(site(box, "EPSG:32612"), {"raster": country})
    problem = polyds.Problem(diffusion={"raster": country})
    country.write_bytes(country.read_bytes() + b" ")
    with pytest.raises(polyds.ProblemError, match="has changed since"):
        polyds.solve(site(box, UTM), problem)


@pytest.mark.parametrize("steps", [(1, -1), (1, 1), (-1, -1)])
def test_a_large_file_is_read_like_a_small_one(write, monkeypatch, steps):
    a, e = steps
    path = write(np.arange(99.0).reshape(9, 11), Affine(a, 0, 11 * (a < 0), 0, e, 1 + 9 * (e < 0)))
    mesh = site([2.5, 2.5, 6, 5], None)
    with pytest.warns(polyds.PolydsWarning, match="mirrors"):
        small = [taken(path, mesh, first_row=row) for row in ("top", "bottom")]
        monkeypatch.setattr("polyds.problem.rasters.pixels._PIXELS_READ_AT_ONCE", 0)
        np.testing.assert_equal([taken(path, mesh, first_row=r) for r in ("top", "bottom")], small)
    assert small[0]["extent"] == [1, 7, 1, 6]


def test_the_bound_is_for_the_warped_pixels():
    """The cells cut the two layers anyhow; the pixels' discharge is their mean."""
    mesh = polyds.voronoi_mesh(DATA / "gis" / "site.gpkg", 30)
    problem = polyds.Problem(
        diffusion={"raster": DATA / "gis" / "other_datum.tif"}, boundary=ACROSS
    )
    result = polyds.adapt(mesh, problem, 1, 0.2)
    low, high = polyds.flux_bounds(result.solution, result.mixed, "right")
    assert result.converged and 48 < low < 50.5 < high < 53


def test_a_grid_is_in_the_system_of_its_prj_file(tmp_path):
    with rasterio.open(DATA / "gis" / "other_datum.tif") as tif:
        options = tif.meta | {"driver": "AAIGrid"}
        with rasterio.open(tmp_path / "k.asc", "w", **options) as file:
            file.write(tif.read())
    mesh, raster = site([5e5, 56e5, 501e3, 5601e3], UTM, 10), {"raster": tmp_path / "k.asc"}
    assert discharge(mesh, raster) == pytest.approx(50.5)
    assert raster_files(raster)[1:] == [str(tmp_path / "k.prj")]
    (tmp_path / "k.prj").write_text("Projection OTHER")
    with pytest.raises(polyds.ProblemError, match="no known system"):
        discharge(mesh, raster)


def test_two_systems_are_never_taken_as_one(write):
    box, other = [5e5, 56e5, 501e3, 5601e3], {"raster": DATA / "gis" / "other_datum.tif"}
    own = {"raster": write(transform=Affine(400, 0, 5e5, 0, -500, 5601e3), crs=UTM)}
    with pytest.raises(polyds.ProblemError, match="the mesh is in EPSG:23032, but that is in"):
        discharge(site(box, UTM), other | {"crs": "EPSG:23032"})
    problem = polyds.Problem(diffusion=other, source=own)
    with pytest.raises(polyds.ProblemError, match=r"WGS 84 / UTM zone 32N, but .* ED50"):
        polyds.solve(site(box, None), problem)
    polyds.solve(site(box, UTM), problem)
    polyds.solve(site(box, None), polyds.Problem(diffusion=other | {"crs": UTM}, source=own))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("name", ["k.tfw", "k.TFW", "k.tifw", "k.wld"])
def test_every_file_that_gdal_reads_is_an_input(tmp_path, name):
    path = tmp_path / "k.tif"
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(path, "w", "GTiff", 3, 2, 1, dtype="float64") as file,
    ):
        file.write(PIXELS, 1)
        file.write_mask(PIXELS != 6)
    (tmp_path / name).write_text("10\n0\n0\n-5\n105\n57.5\n")
    (tmp_path / "k.tif.aux.xml").write_text(f"<PAMDataset><SRS>{UTM}</SRS></PAMDataset>")
    (tmp_path / "k2.tfw").touch()
    with rasterio.open(path) as file:
        assert sorted(map(Path, file.files)) == sorted(map(Path, raster_files({"raster": path})))
        assert len(file.files) == 4
    assert read(path)["extent"] == [100, 130, 50, 60]


def test_a_missing_library_is_named(write, monkeypatch):
    path = write()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(polyds.ProblemError, match=r"needs rasterio.*\[gis\]"):
        read(path)
