"""The checksum on every row, and the correction of one flipped bit by it."""

from typing import Any

import xxhash

# The search takes a time that grows with the square of the size: about a second at this one.
_MOST_MENDED_BYTES = 48 << 10


def checksum(key: int, content: Any) -> int:
    """A row's checksum. It covers the key, so that a sound row in the wrong place is damaged too."""
    return xxhash.xxh3_64_intdigest(content, seed=key & 0xFFFFFFFFFFFFFFFF) - (1 << 63)


def mended(key: int, stored: int, content: bytes) -> bytes | None:
    """The content as it was written, if no more than one bit of it or of its checksum has flipped.

    Each bit is tried in turn. That costs no space and no time until a bit does flip, and with 64 bits of
    checksum a wrong guess fits less than once in 10^13 searches.
    """
    if ((checksum(key, content) ^ stored) & 0xFFFFFFFFFFFFFFFF).bit_count() <= 1:
        return content
    if len(content) > _MOST_MENDED_BYTES:
        return None
    guess, digest, wanted = bytearray(content), xxhash.xxh3_64_intdigest, stored + (1 << 63)
    for index, byte in enumerate(content):
        for bit in (1, 2, 4, 8, 16, 32, 64, 128):
            guess[index] = byte ^ bit
            if digest(guess, key) == wanted:
                return bytes(guess)
        guess[index] = byte
    return None
