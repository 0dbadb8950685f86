"""Images keep their bands, depth, transparency and place on the map, or a note says what went."""

import json
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import tifffile
from cases import FIXTURES
from PIL import Image, ImageOps

from leanmeans import image
from leanmeans.cli.app import main
from leanmeans.io.images import lmq, reading

Y, X = np.indices((12, 16))
RIGHT = X >= 10
GEO = [(33550, "d", 3, (30.0, 30.0, 0.0)), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)), (34737, "s", 0, "WGS 84|")]
GEO += [(34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633))]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        found, printed = main([*command.split(), "--json"]), capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else (json.loads(printed.out), printed.err)

    return run


def bands(count, dtype, low=50, high=100):
    """Only the last band tells the halves apart."""
    values = np.full((*X.shape, count), low, dtype)
    values[RIGHT, -1] = high
    return values


def no_data(value):
    return [(42113, "s", 0, value)]


@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "zstd"])
@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("count", "dtype", "settings"),
    [
        (4, "u1", {"photometric": "rgb", "extrasamples": [0]}),
        (4, "u1", {"photometric": "rgb", "extrasamples": [2], "extratags": GEO}),  # infrared, called alpha
        (3, "u1", {"photometric": "minisblack"}),
        (6, "u1", {"photometric": "minisblack", "tile": (16, 16)}),
        (3, "u2", {"photometric": "rgb", "byteorder": ">"}),
        (2, "i1", {"photometric": "minisblack", "extrasamples": [0]}),
        (5, "f8", {"photometric": "minisblack", "bigtiff": True}),
    ],
)
def test_every_band_counts(run, count, dtype, settings, planar, compression):
    values = bands(count, dtype)
    stored = values if planar == "contig" else np.moveaxis(values, 2, 0)
    tifffile.imwrite("a.tif", stored, planarconfig=planar, compression=compression, **settings)
    result, notes = run("segment a.tif -k 2")
    assert (result["centers"], notes) == ([values[0, 0].tolist(), values[0, -1].tolist()], "")


@pytest.mark.parametrize("dtype", ["u2", "i2", "u4", "f2", "f4", "f8"])
def test_grey_keeps_its_depth(run, dtype):
    tifffile.imwrite("a.tif", bands(1, dtype, 1030, 1270)[..., 0])
    assert run("segment a.tif -k 2")[0]["centers"] == [[1030], [1270]]


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1)])
def test_an_array_saved_as_pages(run, axes):
    tifffile.imwrite("a.tif", bands(6, "f4").transpose(axes))
    assert np.array_equal(image.segment("a.tif", 2), RIGHT)


@pytest.mark.parametrize("gap", ["nan", "-9999", "-3.40282e+38", "one band", "mask", "alpha", "black", "palette"])
def test_pixels_without_data_stay_unlabelled(run, gap):
    values, is_gap = bands(3, "f4" if gap[0] in "n-" else "i2" if gap == "one band" else "u1", 20, 30), Y < 2
    settings = {"photometric": "rgb", "extratags": GEO}
    if gap == "alpha":
        values = np.dstack([values, 255 * ~is_gap]).astype("u1")
    elif gap == "one band":
        values[is_gap, 0], settings["extratags"] = -1, GEO + no_data("-1")
    elif gap == "black":
        values[..., 0], values[is_gap], settings["extratags"] = 0, 0, GEO + no_data("0")
    elif gap == "palette":
        values = np.where(is_gap, 7, values[..., 2]).astype("u1")
        colours = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
        settings = {"photometric": "palette", "colormap": colours, "extratags": GEO + no_data("7")}
    elif gap != "mask":
        values[is_gap] = np.finfo("f4").min if "e" in gap else float(gap)
        settings["extratags"] = GEO if gap == "nan" else GEO + no_data(gap)
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(values, **settings)
        tiff.write(values[::2, ::2], subfiletype=1, **settings)
        if gap == "mask":
            tiff.write(~is_gap, photometric="mask", subfiletype=4)
    result, notes = run("segment a.tif -k 2 --position-weight 0.01 -o b.tif")
    assert ([centre[-1] for centre in result["centers"]], result["n_unlabelled"]) == ([20, 30], 32)
    assert notes == "Note: Left 32 pixels unlabelled as masked, no-data or NaN.\n"
    assert np.array_equal(image.segment("a.tif", 2), np.where(is_gap, -1, RIGHT))
    with tifffile.TiffFile("a.tif") as given, tifffile.TiffFile("b.tif") as written:
        assert np.array_equal(written.asarray(), np.where(is_gap, 255, RIGHT))
        assert (written.pages[0].nodata, written.geotiff_metadata) == (255, given.geotiff_metadata)
        assert written.geotiff_metadata["ProjectedCSTypeGeoKey"] == 32633
    assert "georeferencing was dropped" in run("segment a.tif -k 2 -o b.png")[1]
    with Image.open("b.png") as png:
        assert np.array_equal(np.asarray(png.convert("RGBA"))[..., 3] == 0, is_gap)


def test_an_image_with_no_data_at_all():
    with pytest.raises(ValueError, match="Every pixel"):
        image.segment(np.full((3, 3), np.nan), 2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_raster_is_turned_as_a_photo_is(tmp_path, orientation):
    photo = Image.fromarray((X + 16 * Y).astype("u1"))
    photo.getexif()[274] = orientation
    tifffile.imwrite(tmp_path / "a.tif", np.asarray(photo, "f8"), extratags=[(274, "H", 1, orientation)])
    assert np.array_equal(reading.read_bands(tmp_path / "a.tif").pixels[..., 0], ImageOps.exif_transpose(photo))


@pytest.mark.parametrize(
    ("count", "dtype", "said"), [(4, "u1", "only 3 bands of 4"), (3, "u2", "top 8 of"), (3, "f4", "rounded to 8 bits")]
)
def test_colours_say_what_they_drop(run, count, dtype, said):
    tifffile.imwrite("a.tif", bands(count, dtype, 50.5), photometric="rgb", extrasamples=[0] * (count - 3))
    assert said in run("quantize a.tif -k 2")[1]
    assert said in run("compress a.tif -k 2 -o a.lmq")[1]


def test_without_the_codecs(run):
    tifffile.imwrite("grey.tif", bands(1, "f4", 1030, 1270)[..., 0], compression="lzw")
    tifffile.imwrite("rgb.tif", bands(3, "u2", 0, 60_000), compression="lzw", photometric="rgb")
    tifffile.imwrite("six.tif", bands(6, "u2"), compression="lzw", photometric="minisblack", planarconfig="contig")
    script = "import sys; sys.modules['imagecodecs'] = None; from leanmeans.cli.app import main\n"
    script += "for name in 'grey', 'rgb', 'six': main(['segment', name + '.tif', '-k', '2', '--json'])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert [json.loads(line)["centers"][1] for line in done.stdout.splitlines()] == [[1270], [0, 0, 234]]
    note, error = done.stderr.splitlines()
    assert (note[:10], error[:6], "'rasters' extra" in note, "'rasters' extra" in error) == (
        "Note: Read",
        "Error:",
        True,
        True,
    )


@pytest.mark.parametrize("shape", [(13_000, 13_000), (9000, 9000, 9)])
def test_a_vast_raster_is_refused_unread(run, shape):
    tifffile.imwrite(
        "a.tif", shape=shape, dtype="u1", photometric="minisblack", planarconfig="contig" if shape[2:] else None
    )
    assert "the limit of" in run("segment a.tif -k 2", 1)


def png(values, bits, kind, **chunks):
    def chunk(name, data):
        return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))

    digits = values.reshape(len(values), -1, 1) >> np.arange(bits)[::-1] & 1
    rows = b"".join(b"\0" + np.packbits(row.astype("u1")).tobytes() for row in digits)
    parts = {"IHDR": struct.pack(">IIBBBBB", 16, 12, bits, kind, 0, 0, 0), **chunks, "IDAT": zlib.compress(rows)}
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(name.encode(), data) for name, data in (parts | {"IEND": b""}).items())


@pytest.mark.parametrize(
    ("kind", "bits"), [*((0, bits) for bits in (1, 2, 4, 8, 16)), (2, 8), (2, 16), (3, 1), (3, 4), (4, 16), (6, 16)]
)
def test_transparency_at_every_depth(run, tmp_path, kind, bits):
    key = min(2**bits - 1, 0x1235)
    values = np.repeat(np.where(RIGHT, key - 1, key)[..., None], {2: 3, 4: 2, 6: 4}.get(kind, 1), axis=2)
    chunks = {"tRNS": struct.pack(">H", key) * values.shape[2]}
    if kind == 3:
        chunks = {"PLTE": bytes(range(3 * 2**bits)), "tRNS": b"\xff" * key + b"\0"}
    elif kind > 3:
        values[..., -1], chunks = RIGHT * 65535, {}
    (tmp_path / "a.png").write_bytes(png(values, bits, kind, **chunks))
    notes = run("quantize a.png -k 4 -o b.png")[1]
    assert ("16" in notes) == (bits == 16)
    with Image.open("b.png") as written:
        assert np.array_equal(np.asarray(written.convert("RGBA"))[..., 3], RIGHT * 255)


def test_gamma_is_passed_on(run, tmp_path):
    chunks = {"gAMA": struct.pack(">I", 100_000), "cHRM": struct.pack(">8I", *range(31_000, 39_000, 1000))}
    (tmp_path / "a.png").write_bytes(png(RIGHT * 200, 8, 0, **chunks))
    for command in "quantize a.png -o q.png", "segment a.png -k 2 -o s.png", "compress a.png -o a.lmq":
        run(command)
    run("decompress a.lmq -o d.png")
    for name in "qsd":
        with Image.open(f"{name}.png") as written:
            assert (written.info["gamma"], written.info["chromaticity"][7]) == (1, 0.38)
    assert "no place for the image's gamma" in run("quantize a.png -o q.gif")[1]


def test_lmq_version_2_stays_readable():
    data = (FIXTURES / "image-v2.lmq").read_bytes()
    assert (data[4], lmq.unpack(data)[1].gamma) == (2, 100_000)
    assert np.array_equal(image.decompress(data), RIGHT * 200)


@pytest.mark.parametrize("is_alone", [False, True])
def test_a_page_that_is_flagged_as_reduced(tmp_path, is_alone):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(bands(3, "u1")[:: 1 if is_alone else 4], subfiletype=1)
        if not is_alone:
            tiff.write(bands(3, "u1"))
    assert np.array_equal(image.segment(tmp_path / "a.tif", 2), RIGHT)


def leave_out(path, segments):
    """Mark tiles or strips of the first page as never written, as GDAL does in a sparse file."""
    with tifffile.TiffFile(path, mode="r+") as tiff:
        page = tiff.pages[0]
        for code in (324, 325) if page.is_tiled else (273, 279):
            tag = page.tags[code]
            tag.overwrite([0 if i in segments else each for i, each in enumerate(tag.value)], dtype=tag.dtype)


WIDE = np.indices((32, 48))[1] >= 32
FIRST_TILE = (np.indices(WIDE.shape) < 16).all(axis=0)
GREYS = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("count", "dtype", "value", "settings"),
    [
        (1, "u1", "255", {}),
        (1, "u1", "7.0", {"photometric": "miniswhite"}),
        (1, "u1", "7", {"photometric": "palette", "colormap": GREYS}),
        (3, "u1", "0", {"photometric": "rgb"}),
        (3, "u1", "255", {"photometric": "rgb", "planarconfig": "separate"}),
        (4, "u1", "9", {"photometric": "separated"}),
        (1, "i2", "32767", {}),
        (1, "f4", "-3.4028234663852886e+38", {}),
        (1, "f4", "nan", {}),
    ],
)
def test_tiles_that_were_never_written_stay_unlabelled(run, count, dtype, value, settings, compression):
    values = np.dstack([np.where(WIDE, 100, 50)] * count).astype(dtype).squeeze()
    is_planar = "planarconfig" in settings
    stored = np.moveaxis(values, 2, 0) if is_planar else values
    tifffile.imwrite(
        "a.tif", stored, tile=(16, 16), compression=compression, extratags=GEO + no_data(value), **settings
    )
    whole = run("segment a.tif -k 2")[0]
    leave_out("a.tif", [0, 6, 12] if is_planar else [0])
    assert run("segment a.tif -k 2 -o b.npy")[0]["centers"] == whole["centers"]
    assert np.array_equal(np.load("b.npy"), np.where(FIRST_TILE, -1, WIDE))


def test_unwritten_jpeg_tiles(run):
    values = np.dstack([np.where(WIDE, 200, 50)] * 3).astype("u1")
    tifffile.imwrite("a.tif", values, tile=(16, 16), compression="jpeg", extratags=GEO + no_data("0"))
    leave_out("a.tif", [0])
    assert np.array_equal(image.segment("a.tif", 2), np.where(FIRST_TILE, -1, WIDE))


@pytest.mark.parametrize("rows", [4, 12])
def test_unwritten_strips_are_zeros_without_a_no_data_value(run, rows):
    tifffile.imwrite("a.tif", np.full(X.shape, 9, "u1"), rowsperstrip=rows)
    leave_out("a.tif", [0])
    assert np.array_equal(reading.read_bands("a.tif").pixels[..., 0], 9 * (rows <= Y))


@pytest.mark.parametrize(("height", "width", "count"), [(6, 5, 20), (20, 3, 7), (3, 8, 9), (7, 7, 7), (8, 9, 3)])
@pytest.mark.parametrize("axes", ["CYX", "ZYX", "QYX", "YXC", "XYC", "YCX", "CXY"])
def test_the_axes_that_a_file_names(tmp_path, axes, height, width, count):
    values = np.arange(height * width * count, dtype="f4").reshape(height, width, count)
    stored = values.transpose([{"Y": 0, "X": 1}.get(axis, 2) for axis in axes])
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="minisblack", metadata={"axes": axes})
    assert np.array_equal(reading.read_bands(tmp_path / "a.tif").pixels, values)


@pytest.mark.parametrize("settings", [{}, {"imagej": True}, {"ome": True}, {"imagej": True, "truncate": True}])
def test_every_axis_but_y_and_x_gives_bands(run, settings):
    values = np.moveaxis(bands(20, "f4")[:, 7:12], 2, 0).reshape(2, 10, 12, 5)
    tifffile.imwrite("a.tif", values, metadata={"axes": "TCYX"}, **settings)
    result = run("segment a.tif -k 2")[0]
    assert (result["height"], result["width"], result["centers"][1]) == (12, 5, [50] * 19 + [100])


def test_only_an_array_without_named_axes_is_guessed_at(run):
    tifffile.imwrite("array.tif", bands(6, "f4"))
    assert "does not name its axes" in run("segment array.tif -k 2")[1]
    with tifffile.TiffWriter("pages.tif") as tiff:
        for row in bands(6, "f4"):
            tiff.write(row)
    assert reading.read_bands("pages.tif").pixels.shape == (16, 6, 12)


@pytest.mark.parametrize("photometric", ["miniswhite", "minisblack"])
@pytest.mark.parametrize(("dtype", "value"), [("u1", 3), ("u2", 3), ("?", 0)])
def test_no_data_is_a_stored_value_whichever_end_is_white(run, photometric, dtype, value):
    values = np.where(Y < 2, value, np.where(RIGHT, 252, 50)).astype(dtype)
    tifffile.imwrite("a.tif", values, photometric=photometric, extratags=no_data(str(value)))
    run("segment a.tif -k 1 -o b.npy")
    assert np.array_equal(np.load("b.npy") < 0, Y < 2)
    colours = reading.read_colours("a.tif").pixels
    assert (colours[-1, 0, 0] > colours[0, 0, 0]) == (photometric == "minisblack")


@pytest.mark.parametrize("scale", [1, 257])
def test_a_palette_of_16_bits(run, scale):
    colours = np.zeros((3, 2**16), "u2")
    colours[:, 300], colours[:, 60_000] = np.array([[10, 20, 30], [200, 100, 0]]) * scale
    indices = np.where(Y < 2, 65535, np.where(RIGHT, 60_000, 300)).astype("u2")
    tifffile.imwrite("a.tif", indices, photometric="palette", colormap=colours, extratags=no_data("65535"))
    result = run("segment a.tif -k 2")[0]
    assert (result["centers"], result["n_unlabelled"]) == ([[10, 20, 30], [200, 100, 0]], 32)
    assert [200, 100, 0] in run("quantize a.tif -k 3")[0]["palette"]
