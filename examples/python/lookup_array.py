"""Looks up a numpy array of IPv4 addresses in an image, through the C library.

Usage: lookup_array.py LIBRARY IMAGE ADDRESS...
"""

import ctypes
import os
import sys
from ipaddress import AddressValueError, IPv4Address

import numpy as np
from numpy.typing import NDArray

# The longest hop is a group of 1,024 gateways, each with an interface and a weight.
MAX_HOP_BYTES = 1 << 19


class FibforgeError(Exception):
    """A call that the library has refused."""


class Image:
    """An image file, in any scheme. Close it after use."""

    def __init__(self, library: str, path: str) -> None:
        self._library = ctypes.CDLL(library)
        self._library.fibforge_last_error.restype = ctypes.c_char_p
        self._reader = ctypes.c_void_p()
        self._check(self._library.fibforge_reader_open(os.fsencode(path), ctypes.byref(self._reader)))

    def close(self) -> None:
        """Frees the image."""
        self._library.fibforge_reader_free(self._reader)
        self._reader = ctypes.c_void_p()

    def lookup(self, addresses: NDArray[np.uint32]) -> NDArray[np.uint32]:
        """The hop id of each address, or 0 for no route."""
        addresses = np.ascontiguousarray(addresses, dtype=np.uint32)
        ids = np.empty_like(addresses)
        status = self._library.fibforge_lookup_ipv4(
            self._reader,
            ctypes.c_void_p(addresses.ctypes.data),
            ctypes.c_void_p(ids.ctypes.data),
            ctypes.c_size_t(addresses.size),
        )
        self._check(status)
        return ids

    def hops(self) -> NDArray[np.str_]:
        """The text of each id, so that `hops()[ids]` names a whole array of answers."""
        count = ctypes.c_uint32()
        self._check(self._library.fibforge_hop_ids(self._reader, 4, ctypes.byref(count)))
        text = ctypes.create_string_buffer(MAX_HOP_BYTES)
        hops: list[str] = []
        for hop_id in range(count.value):
            self._check(
                self._library.fibforge_hop_text(self._reader, 4, hop_id, text, ctypes.c_size_t(len(text)))
            )
            hops.append(text.value.decode() or "-")
        return np.array(hops)

    def _check(self, status: int) -> None:
        if status != 0:
            raise FibforgeError(self._library.fibforge_last_error().decode())


def main(library: str, path: str, texts: list[str]) -> None:
    """Prints what `fibforge lookup` does."""
    addresses = np.array([int(IPv4Address(text)) for text in texts], dtype=np.uint32)
    image = Image(library, path)
    try:
        for text, hop in zip(texts, image.hops()[image.lookup(addresses)], strict=True):
            print(f"{text}\t{hop}")
    finally:
        image.close()


if __name__ == "__main__":
    match sys.argv:
        case [_, library_path, image_path, *given] if given:
            try:
                main(library_path, image_path, given)
            except (AddressValueError, FibforgeError, OSError) as error:
                sys.exit(f"error: {error}")
        case _:
            sys.exit(__doc__)
