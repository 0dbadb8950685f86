"""The `leanmeans compress` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from leanmeans.cli import flags
from leanmeans.cli.console import describe_psnr, note, print_json, progress
from leanmeans.io.wording import counted


def compress(
    image: flags.ImageFile,
    output: Annotated[Path, Option("-o", "--output", metavar="FILE", help="The .lmq file to write.")],
    k: Annotated[int, Option("-k", min=1, metavar="K", help="The number of blocks in the codebook.")] = 256,
    block: Annotated[int, Option("--block", min=1, metavar="N", help="The side of a block, in pixels.")] = 4,
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    as_json: flags.Json = False,
) -> None:
    """Compress an image by vector quantisation of its blocks."""
    from leanmeans.io.files import check_outputs, written_whole
    from leanmeans.io.images import lmq, reading, writing
    from leanmeans.methods.images import block_coding
    from leanmeans.methods.images.pixels import Fitter, psnr, without_hidden_colours

    check_outputs([output], [image])
    if output.suffix.lower() != ".lmq":
        raise ValueError(f"Cannot write {output}: end its name in .lmq.")
    picture = reading.read_colours(image)
    note(*picture.notes, *writing.without_georeferencing(picture.georeferencing))
    with progress() as bar:
        code = block_coding.encode(picture.pixels, k, block, Fitter(seed, threads, bar))
    data = lmq.pack(code, picture.space)
    with written_whole(output) as stream:
        stream.write(data)
    decibels = psnr(without_hidden_colours(picture.pixels), block_coding.decode(code))
    bits = 8 * len(data) / (code.width * code.height)
    if as_json:
        shape = {"width": code.width, "height": code.height, "k": len(code.codebook), "block": block}
        print_json(shape | {"bytes": len(data), "bits_per_pixel": bits, "psnr": decibels})
    else:
        print(
            f"{code.width} x {code.height} pixels; {counted(len(code.codebook), 'codeword')} of {block} x {block}; "
            f"{len(data):,} bytes; {bits:.3f} bits per pixel; {describe_psnr(decibels)}"
        )
