"""The `leanmeans quantize` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import describe_psnr, note, print_json, print_table, progress
from leanmeans.io.wording import counted


def quantize(
    image: flags.ImageFile,
    k: Annotated[int, Option("-k", min=1, max=256, metavar="K", help="The number of colours.")] = 16,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Write the palette image: .png, .gif, .tif, .bmp.")
    ] = None,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
) -> None:
    """Reduce an image to a palette of k colours."""
    import numpy as np

    from leanmeans.io.files import check_outputs
    from leanmeans.io.images import reading, writing
    from leanmeans.methods.images import palette as method
    from leanmeans.methods.images.pixels import Fitter

    check_outputs([output], [image])
    if output:
        writing.check_format(output, writing.PALETTE_FORMATS)
    picture = reading.read_colours(image)
    note(*picture.notes)
    if picture.pixels.dtype == np.uint16:
        note("A palette has 8 bits a band, so the 16-bit values were scaled to that first.")
    with progress() as bar:
        palette, labels, psnr = method.quantize(picture.pixels, k, Fitter(seed, threads, bar))
    if len(palette) < k:
        note(f"The image needs only {counted(len(palette), 'colour')}.")
    if output:
        note(*writing.write_palette_image(output, palette, labels, picture.space, picture.georeferencing))
    (height, width), sizes = labels.shape, np.bincount(labels.ravel())
    if as_json:
        shape = {"width": width, "height": height, "k": len(palette)}
        print_json(shape | {"palette": palette, "sizes": sizes, "psnr": psnr})
        return
    as_rgb = palette if palette.shape[1] > 2 else palette[:, [0, 0, *range(palette.shape[1])]]
    rows = [
        [str(index), f"#{colour.tobytes().hex()}", f"{size / labels.size:.1%}"]
        for index, (colour, size) in enumerate(zip(as_rgb, sizes, strict=True))
    ]
    print_table([["index", "colour", "pixels"], *rows])
    print(f"{width} x {height} pixels; {counted(len(palette), 'colour')}; {describe_psnr(psnr)}")
