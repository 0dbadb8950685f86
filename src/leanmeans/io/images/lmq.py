"""The .lmq file: a codebook of blocks, and an index for each block. docs/file-formats.md gives the layout."""

import struct
import zlib

import numpy as np

from leanmeans.io.images.picture import MAX_PIXELS, UNSTATED, ColourSpace, check_size
from leanmeans.methods.images.block_coding import MAX_BLOCK, MAX_CODEWORDS, BlockCode

MAGIC, VERSION = b"\x89LMQ", 2
MAX_PROFILE_BYTES = 2**24
_HEADER = struct.Struct("<4sHIIBBBII")  # magic, version, width, height, bands, bytes a sample, block, k, profile
_GAMMA = struct.Struct("<9I")  # gamma and 8 chromaticities, which version 2 has before the profile
_CHECKSUM = struct.Struct("<I")


def _index_dtype(k: int) -> np.dtype:
    return np.dtype("u1" if k <= 256 else "<u2")


def pack(code: BlockCode, space: ColourSpace = UNSTATED) -> bytes:
    version = 2 if space.gamma or space.chromaticities else 1  # 1 if possible, so that earlier releases can read it
    k, block, _, bands = code.codebook.shape
    depth, profile = code.codebook.itemsize, space.icc if len(space.icc) <= MAX_PROFILE_BYTES else b""
    header = _HEADER.pack(MAGIC, version, code.width, code.height, bands, depth, block, k, len(profile))
    payload = profile + code.codebook.astype(f"<u{depth}").tobytes() + code.indices.astype(_index_dtype(k)).tobytes()
    gamma = _GAMMA.pack(space.gamma, *space.chromaticities or [0] * 8) if version == 2 else b""
    body = header + zlib.compress(gamma + payload)
    return body + _CHECKSUM.pack(zlib.crc32(body))


def unpack(data: bytes, title: str = "The data") -> tuple[BlockCode, ColourSpace]:
    if not data.startswith(MAGIC):
        raise ValueError(f"{title} is not an .lmq file.")
    version = int.from_bytes(data[4:6], "little")
    if version > VERSION:
        raise ValueError(
            f"{title} has format version {version}, newer than the {VERSION} read here; upgrade leanmeans."
        )
    body = data[: -_CHECKSUM.size]
    if len(body) < _HEADER.size or data[-_CHECKSUM.size :] != _CHECKSUM.pack(zlib.crc32(body)):
        raise ValueError(f"{title} is damaged or cut short: its checksum does not match.")
    _, _, width, height, bands, depth, block, k, profile_size = _HEADER.unpack_from(body)
    ranges = (version, VERSION), (bands, 4), (depth, 2), (block, MAX_BLOCK), (k, MAX_CODEWORDS)
    if not (
        width and height and profile_size <= MAX_PROFILE_BYTES and all(1 <= value <= most for value, most in ranges)
    ):
        raise ValueError(f"{title} is damaged: its header describes no possible image.")
    check_size(width, height, title)
    down, across = -(-height // block), -(-width // block)
    if down * across * block**2 > 2 * MAX_PIXELS or k > down * across:
        raise ValueError(f"{title} is damaged: its blocks do not suit its size.")
    profile_at = _GAMMA.size if version == 2 else 0
    indices_at = profile_at + profile_size + k * block**2 * bands * depth
    size = indices_at + down * across * _index_dtype(k).itemsize
    inflater = zlib.decompressobj()
    try:
        payload = inflater.decompress(body[_HEADER.size :], size + 1)
    except zlib.error:
        payload = b""
    if len(payload) != size or not inflater.eof or inflater.unused_data:
        raise ValueError(f"{title} is damaged: its contents do not match its header.")
    codebook = np.frombuffer(payload[profile_at + profile_size : indices_at], f"<u{depth}").astype(f"u{depth}")
    indices = np.frombuffer(payload, _index_dtype(k), offset=indices_at).reshape(down, across)
    if indices.max() >= k:
        raise ValueError(f"{title} is damaged: a block names a codeword that is not there.")
    gamma, *corners = _GAMMA.unpack_from(payload) if profile_at else [0]
    space = ColourSpace(payload[profile_at : profile_at + profile_size], gamma, tuple(corners) if any(corners) else ())
    return BlockCode(height, width, codebook.reshape(k, block, block, bands), indices), space
