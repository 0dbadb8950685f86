"""The `leanmeans segment` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import note, print_json, print_table, progress
from leanmeans.io.wording import counted, figures

if TYPE_CHECKING:
    from leanmeans.core.arrays import Array
    from leanmeans.io.images.picture import Picture

_SHOWN_BANDS = 12
_DARK = 32  # of 255; a sensor's values seldom fill 16 bits, and would look black


def segment(
    image: flags.ImageFile,
    k: Annotated[int, Option("-k", min=1, metavar="K", help="The number of regions.")],
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="Write the regions: .png, .gif, .tif, .bmp, or .npy for labels."),
    ] = None,
    position_weight: Annotated[
        float,
        Option("--position-weight", metavar="X", help="How much nearness counts beside colour. Try 0.5 to 2."),
    ] = 0.0,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
) -> None:
    """Divide an image into regions, by colour and position."""
    from leanmeans.io.files import check_outputs
    from leanmeans.io.images import reading, writing
    from leanmeans.methods.images import regions
    from leanmeans.methods.images.pixels import Fitter

    check_outputs([output], [image])
    if output:
        writing.check_format(output, (*writing.PALETTE_FORMATS, ".npy"))
        if k > 256 and output.suffix.lower() != ".npy":
            raise ValueError("A palette image holds at most 256 regions; write more to a .npy file.")
    picture = reading.read_bands(image)
    note(*picture.notes)
    with progress() as bar:
        labels = regions.segment(picture.pixels, picture.valid, k, position_weight, Fitter(seed, threads, bar))
    means, sizes = regions.region_means(picture.pixels, labels)
    if n_unlabelled := labels.size - int(sizes.sum()):
        note(f"Left {counted(n_unlabelled, 'pixel')} unlabelled as masked, no-data or NaN.")
    if len(means) < k:
        note(f"The image has only {counted(len(means), 'distinct region')}.")
    if output:
        note(*_write(output, picture, labels, means))
    height, width, bands = picture.pixels.shape
    if as_json:
        shape = {"width": width, "height": height, "k": len(means)}
        print_json(shape | {"centers": means, "sizes": sizes, "n_unlabelled": n_unlabelled})
        return
    columns = [["region", *map(str, range(len(means)))], ["pixels", *(f"{size / labels.size:.1%}" for size in sizes)]]
    columns += [[f"band {band + 1}", *figures(means[:, band].tolist())] for band in range(min(bands, _SHOWN_BANDS))]
    print_table(list(zip(*columns, strict=True)))
    print(f"{width} x {height} pixels; {counted(bands, 'band')}; {counted(len(means), 'region')}")


def _write(path: Path, picture: "Picture", labels: "Array", means: "Array") -> list[str]:
    """Write the labels to a .npy, or paint each region in its mean colour.

    If the means are not colours, are too dark or are not all different, the regions get arbitrary distinct colours.
    """
    import numpy as np

    from leanmeans.io.files import written_whole
    from leanmeans.io.images.writing import without_georeferencing, write_palette_image
    from leanmeans.io.scatter import distinct_colours

    dtype = picture.pixels.dtype
    if path.suffix.lower() == ".npy":
        with written_whole(path) as stream:
            np.save(stream, labels)
        return without_georeferencing(picture.georeferencing)
    if picture.is_colour and dtype.kind == "u" and dtype.itemsize <= 2:
        palette = np.rint(means * 255 / np.iinfo(dtype).max).astype(np.uint8)
        is_visible = dtype.itemsize == 1 or palette.max() > _DARK
        if is_visible and len(np.unique(palette, axis=0)) == len(palette):
            return write_palette_image(path, palette, labels, picture.space, picture.georeferencing)
    return write_palette_image(path, distinct_colours(len(means)), labels, georeferencing=picture.georeferencing)
