"""Finds the parts of an HDF5 file that a change may overwrite, which its journal must keep."""

import os
import struct
from collections.abc import Iterable, Iterator
from typing import Any

from .journal import Extent

# From the HDF5 File Format Specification. h5py writes its oldest structures unless told otherwise:
# a superblock of version 0 with addresses of 8 bytes, and object headers and B-trees of version 1.
_SUPERBLOCK_START = b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08"
_SUPERBLOCK_BYTES, _ROOT_HEADER_AT = 96, 64
_LAYOUT, _FILTERS, _CONTINUATION = 0x08, 0x0B, 0x10  # kinds of message in an object header
_CHUNKED = b"\x03\x02"  # a layout's version and class
_NODE_START, _CHILDREN = 24, 64
_NOWHERE = 2**64 - 1


class _OtherFormatError(Exception):
    """The file uses an HDF5 structure that this module cannot follow."""

    pass


def touched_by_appending(file: Any, datasets: Iterable[str]) -> list[Extent] | None:
    """The extents that may change when the datasets grow and the file's attributes get new values.

    Returns None if the file has structures that this module cannot follow. A chunk that is partly
    filled is rewritten with the same old rows, so only the superblock, the object headers and the
    right edge of each B-tree of chunks are at risk.
    """
    descriptor = file.id.get_vfd_handle()
    superblock = os.pread(descriptor, _SUPERBLOCK_BYTES, 0)
    if not superblock.startswith(_SUPERBLOCK_START):
        return None
    extents = [(0, _SUPERBLOCK_BYTES)]
    headers = [file.id.links.get_info(name.encode()) for name in datasets]
    try:
        for at in (*struct.unpack_from("<Q", superblock, _ROOT_HEADER_AT), *(h.u for h in headers)):
            extents += _header_and_edge(descriptor, at)
    except (_OtherFormatError, struct.error):
        return None
    return extents


def _header_and_edge(descriptor: int, address: int) -> Iterator[Extent]:
    """The extents of an object's header, and of the right edge of its B-tree if it is chunked."""
    version, size = struct.unpack("<B7xI", os.pread(descriptor, 12, address))
    if version != 1:
        raise _OtherFormatError
    yield address, 16
    blocks = [(address + 16, size)]
    for start, length in blocks:
        yield start, length
        block, place = os.pread(descriptor, length, start), 0
        while place + 8 <= length:
            kind, size = struct.unpack_from("<2H", block, place)
            message, place = block[place + 8 : place + 8 + size], place + 8 + size
            if kind == _CONTINUATION:
                blocks.append(struct.unpack_from("<2Q", message))
            elif kind == _FILTERS or (kind == _LAYOUT and not message.startswith(_CHUNKED)):
                raise _OtherFormatError  # a compressed chunk moves when it is rewritten
            elif kind == _LAYOUT:
                yield from _right_edge(descriptor, *struct.unpack_from("<BQ", message, 2))


def _right_edge(descriptor: int, dimensions: int, address: int) -> Iterator[Extent]:
    """The extents of the nodes from a B-tree's root down to its last leaf, where chunks are added.

    Within a node, keys alternate with the addresses of its children.
    """
    key = 8 + 8 * dimensions
    while address != _NOWHERE:
        node = os.pread(descriptor, _NODE_START + _CHILDREN * (key + 8) + key, address)
        signature, level, used = struct.unpack_from("<4sxBH", node)
        if signature != b"TREE":
            raise _OtherFormatError
        yield address, len(node)
        last_child = _NODE_START + used * (key + 8) - 8
        address = struct.unpack_from("<Q", node, last_child)[0] if level else _NOWHERE


def all_but_data(file: Any) -> list[Extent]:
    """The whole file, less contiguous datasets and full chunks.

    A journal of these extents covers any change that frees no data before it ends. This visits
    every chunk, so it is slower than `touched_by_appending`.
    """
    data: list[Extent] = []

    def add(_name: str, item: Any) -> None:
        if not hasattr(item, "chunks"):
            return
        if item.chunks is None and item.id.get_offset() is not None:
            data.append((item.id.get_offset(), item.id.get_storage_size()))
        elif item.chunks is not None:
            full = len(item) - item.chunks[0]
            chunks = (chunk for chunk in _chunks_of(item.id) if chunk.chunk_offset[0] <= full)
            data.extend((chunk.byte_offset, chunk.size) for chunk in chunks)

    file.visititems(add)
    extents, place = [], 0
    for start, length in (*sorted(data), (os.fstat(file.id.get_vfd_handle()).st_size, 0)):
        if start > place:
            extents.append((place, start - place))
        place = start + length
    return extents


def _chunks_of(dataset: Any) -> list[Any]:
    if not hasattr(dataset, "chunk_iter"):  # before HDF5 1.12.3; this way is much slower
        return [dataset.get_chunk_info(index) for index in range(dataset.get_num_chunks())]
    chunks: list[Any] = []
    dataset.chunk_iter(chunks.append)
    return chunks
