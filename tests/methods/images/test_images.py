import json
import struct
import zlib

import numpy as np
import pytest
from cases import FIXTURES
from PIL import Image

from leanmeans import image
from leanmeans.cli.app import main
from leanmeans.io.images import reading, writing
from leanmeans.io.images.picture import ColourSpace
from leanmeans.methods.images import pixels as pixel_methods

VERSION_1 = FIXTURES / "image-v1.lmq"
Y, X = np.indices((37, 50))
PHOTO = (np.dstack([X * 4, Y * 6, (X * Y) % 200]) + np.random.default_rng(0).integers(0, 30, (37, 50, 3))).astype("u1")
FLAG = np.array([[255, 0, 0], [0, 255, 0], [0, 0, 255]], np.uint8)[X // 20]


def psnr(a, b):
    return 10 * np.log10(255**2 / np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2))


def test_quantize_beats_median_cut_and_reports_its_error():
    palette, labels, reported = image.quantize(PHOTO, 16, random_state=0)
    assert palette.shape == (16, 3)
    assert reported == pytest.approx(psnr(PHOTO, palette[labels]))
    assert reported > psnr(PHOTO, Image.fromarray(PHOTO).quantize(16).convert("RGB"))


def test_the_error_of_a_palette_includes_the_depth_that_it_lost():
    deep = np.arange(4096, dtype=np.uint16).reshape(64, 64)
    palette, labels, reported = image.quantize(deep, 64)
    assert reported == pytest.approx(psnr(deep / 257, palette[labels, 0]))


def test_transparent_pixels_stay_transparent():
    palette, labels, _ = image.quantize(np.dstack([PHOTO, np.where(X < 2, 0, 255).astype("u1")]), 4, random_state=0)
    assert np.array_equal(palette[labels][..., 3], np.where(X < 2, 0, 255))


def kinds():
    flag, grey = Image.fromarray(FLAG), (X // 20 * 100).astype("u1")
    exif = Image.Exif()
    exif[0x0112] = 6
    rgba = np.dstack([FLAG, grey + 50])
    yield "grey.png", Image.fromarray(grey), {}, Image.fromarray(grey)
    yield "bilevel.png", Image.fromarray(X < 20), {}, Image.fromarray(X < 20)
    yield "palette.gif", flag.quantize(3), {}, flag
    yield "alpha.png", Image.fromarray(rgba), {}, Image.fromarray(rgba)
    yield "grey-alpha.png", Image.fromarray(rgba[..., 2:]), {}, Image.fromarray(rgba[..., 2:])
    yield "cmyk.tif", flag.convert("CMYK"), {}, flag
    yield "deep.png", Image.fromarray(grey.astype("u2") * 257), {}, Image.fromarray(grey)
    yield "rotated.png", flag, {"exif": exif}, Image.fromarray(np.rot90(FLAG, -1))
    yield "rotated.tif", flag, {"exif": exif}, Image.fromarray(np.rot90(FLAG, -1))
    yield "dot.png", flag.crop((0, 0, 1, 1)), {}, flag.crop((0, 0, 1, 1))


@pytest.mark.parametrize(("name", "saved", "settings", "seen"), list(kinds()), ids=[kind[0] for kind in kinds()])
def test_every_kind_of_image_with_few_colours_survives(tmp_path, monkeypatch, name, saved, settings, seen):
    monkeypatch.chdir(tmp_path)
    saved.save(name, **settings)
    for command in f"quantize {name} -o q.png", f"segment {name} -k 5 -o s.png", f"compress {name} -o c.lmq":
        assert main(command.split()) == 0
    assert main(["decompress", "c.lmq", "-o", "d.png"]) == 0
    for output in "q.png", "s.png", "d.png":
        with Image.open(output) as result:
            assert (result.mode == "P") == (output != "d.png")
            expected = saved if result.mode == "I;16" else seen
            mode = "I" if result.mode == "I;16" else "RGBA"
            assert np.array_equal(result.convert(mode), expected.convert(mode))


def test_segment_takes_any_bands_and_position():
    bands = np.random.default_rng(0).normal(size=(37, 50, 7)) + 20 * (X >= 30)[..., None]
    assert np.array_equal(image.segment(bands, 2, random_state=0), X >= 30)
    halves = image.segment(np.zeros((10, 60)), 2, position_weight=1, random_state=0)
    assert np.count_nonzero(np.diff(halves, axis=1)) == 10


def test_a_large_image_trains_on_a_sample_and_labels_everything(monkeypatch):
    monkeypatch.setattr(pixel_methods, "_TRAINING_VALUES", 600)
    monkeypatch.setattr(pixel_methods, "_CHUNK", 500)
    labels = image.segment(FLAG, 3, random_state=0)
    assert len(set(zip(labels.flat, (X // 20).flat, strict=True))) == len(np.unique(labels)) == 3


def test_compress_reports_the_truth(tmp_path, capsys):
    Image.fromarray(PHOTO).save(tmp_path / "a.png")
    main(["compress", str(tmp_path / "a.png"), "-k", "300", "--block", "2", "-o", str(tmp_path / "a.lmq"), "--json"])
    report, data = json.loads(capsys.readouterr().out), (tmp_path / "a.lmq").read_bytes()
    assert data == image.compress(PHOTO, 300, block=2, random_state=0)
    assert report["psnr"] == pytest.approx(psnr(PHOTO, image.decompress(data)))
    assert report["bits_per_pixel"] == 8 * len(data) / X.size


def test_version_1_stays_readable():
    assert np.array_equal(image.decompress(VERSION_1.read_bytes()), FLAG)


@pytest.mark.parametrize(
    ("place", "patch", "cause"),
    [(0, b"PNG", "not an .lmq"), (4, b"\3", "upgrade"), (6, b"\xff" * 8, "limit"), (16, b"\0", "no possible image")],
)
def test_a_bad_header_is_refused(place, patch, cause):
    body = bytearray(VERSION_1.read_bytes()[:-4])
    body[place : place + len(patch)] = patch
    with pytest.raises(ValueError, match=cause):
        image.decompress(body + struct.pack("<I", zlib.crc32(body)))


@pytest.mark.parametrize(
    ("content", "cause"), [(b"P5 13000 13000 255 ", "limit"), (b"P5 9 9 255 a", "cut short"), (b"x,y", "not an image")]
)
def test_a_bad_image_is_refused(tmp_path, content, cause):
    (tmp_path / "a.pgm").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        image.quantize(tmp_path / "a.pgm")


def test_a_black_and_white_bmp_can_be_read_again(tmp_path):
    labels = (X < 20).astype("u1")
    writing.write_palette_image(tmp_path / "scan.bmp", np.array([[0], [255]], "u1"), labels)
    assert np.array_equal(reading.read_colours(tmp_path / "scan.bmp").pixels[..., 0], labels * 255)


def test_a_dark_16_bit_pgm_keeps_its_depth(tmp_path):
    (tmp_path / "dark.pgm").write_bytes(b"P5 50 37 65535\n" + X.astype(">u2").tobytes())
    pixels = reading.read_colours(tmp_path / "dark.pgm").pixels
    assert pixels.dtype == np.uint16
    assert np.array_equal(pixels[..., 0], X)


@pytest.mark.parametrize(("name", "kept"), [("grey.png", b"grey profile"), ("grey.webp", None)])
def test_a_grey_profile_stays_off_colour_pixels(tmp_path, name, kept):
    writing.write_image(tmp_path / name, PHOTO[..., :1], ColourSpace(b"grey profile"))
    with Image.open(tmp_path / name) as written:
        assert written.info.get("icc_profile") == kept


def test_an_empty_pillow_image_is_refused():
    with pytest.raises(ValueError, match="no pixels"):
        image.quantize(Image.new("RGB", (0, 3)))
