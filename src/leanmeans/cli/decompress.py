"""The `leanmeans decompress` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from leanmeans.cli import flags
from leanmeans.cli.console import note, print_json


def decompress(
    file: Annotated[Path, Argument(metavar="FILE", help="An .lmq file, from compress.")],
    output: Annotated[
        Path, Option("-o", "--output", metavar="IMAGE", help="The image to write: .png, .tif, .bmp, .webp, .jpg.")
    ],
    as_json: flags.Json = False,
) -> None:
    """Turn an .lmq file back into an image."""
    from leanmeans.io.files import check_outputs
    from leanmeans.io.images import lmq, writing
    from leanmeans.methods.images.block_coding import decode

    check_outputs([output], [file])
    writing.check_format(output, writing.FULL_FORMATS)
    with file.open("rb") as stream:
        data = stream.read(len(lmq.MAGIC))
        data += stream.read() if data == lmq.MAGIC else b""
    code, space = lmq.unpack(data, str(file))
    note(*writing.write_image(output, decode(code), space))
    bits = 8 * len(data) / (code.width * code.height)
    if as_json:
        shape = {"width": code.width, "height": code.height, "k": len(code.codebook), "block": code.codebook.shape[1]}
        print_json(shape | {"bytes": len(data), "bits_per_pixel": bits})
    else:
        print(f"{code.width} x {code.height} pixels, from {bits:.3f} bits per pixel")
