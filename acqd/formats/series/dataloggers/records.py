"""What the binary formats share: records with times of their own, and 24-bit samples."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.arrays import Ints
from acqd.dsp.recording import SampleBlock, pieces
from acqd.formats.series.source import BLOCK_SAMPLES
from acqd.formats.text.encoding import open_binary


def read_records(path: Path, offset: int, record: np.dtype[Any], count: int) -> Iterator[Any]:
    """Arrays of `count` records from `offset` on. A record that is cut off ends them."""
    with open_binary(path) as file:
        file.seek(offset)
        while len(data := file.read(count * record.itemsize)) >= record.itemsize:
            yield np.frombuffer(data, record, len(data) // record.itemsize)
            if len(data) % record.itemsize:  # what a growing file gains next is the rest of it
                return


def from_24_bits(triples: NDArray[np.uint8], big_endian: bool) -> NDArray[np.int32]:
    """Signed integers from a last axis of three bytes."""
    padded = np.zeros((*triples.shape[:-1], 4), np.uint8)
    padded[..., 1:] = triples[..., ::-1] if big_endian else triples
    return np.asarray(padded.view("<i4")[..., 0] >> 8)


def stretches(numbers: Ints, data: NDArray[Any]) -> Iterator[SampleBlock]:
    """Equal records, as channels × records × samples, split where their numbers jump."""
    channels, _, size = data.shape
    edges = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), len(numbers)]
    for first, stop in pairwise(edges if len(numbers) else ()):
        yield SampleBlock(int(numbers[first]) * size, data[:, first:stop].reshape(channels, -1))


def in_order(
    found: Iterable[SampleBlock], path: Path, warn: Callable[[str], None]
) -> Iterator[SampleBlock]:
    """Blocks that ascend from sample 0, joined or cut to the length that the engine takes."""
    parts: list[SampleBlock] = []

    def joined() -> Iterator[SampleBlock]:
        return pieces(SampleBlock(parts[0].start, np.hstack([part.data for part in parts])))

    for block in _ascending(found, path, warn):
        if parts and (block.start != parts[-1].stop or block.stop - parts[0].start > BLOCK_SAMPLES):
            yield from joined()
            parts.clear()
        parts.append(block)
    if parts:
        yield from joined()


def _ascending(
    found: Iterable[SampleBlock], path: Path, warn: Callable[[str], None]
) -> Iterator[SampleBlock]:
    """Each block waits for the next, so that one wrong time stamp costs only its own samples."""
    held, stop, dropped = None, 0, 0
    for block in found:
        size = block.stop - block.start
        if block.start < stop:
            dropped += size
        elif held and block.start < held.stop:
            dropped += min(size, held.stop - held.start)
            held = block if size >= held.stop - held.start else held
        else:
            if held:
                yield held
                stop = held.stop
            held = block
    if held:
        yield held
    if dropped:
        warn(f"{path}: {dropped} samples are left out, because their times are out of order")
