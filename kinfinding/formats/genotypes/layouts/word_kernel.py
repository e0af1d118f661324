"""The kernel that splits plain lines into cells and numbers the distinct ones."""

from __future__ import annotations

import numpy as np

from kinfinding.support.jit import kernel

_NEWLINE, _SPACE, _TAB, _QUOTE = b'\n \t"'
_ONE_BYTE_SLOTS = 256


def split_block(
    block: str, delimiter: str, width: int
) -> tuple[np.ndarray, np.ndarray, list[str]] | None:
    """Each cell's position among the words, each row's line from 0, and the words.

    None if any line is not a plain row of this width with a name and at least one value.
    """
    text = (block if block.endswith("\n") else f"{block}\n").encode()
    most_rows = len(text) // width + 1
    numbers, lines = np.empty((most_rows, width), np.int32), np.empty(most_rows, np.int64)
    slots = np.zeros(_ONE_BYTE_SLOTS + 2 ** (len(text) // 2).bit_length(), np.int32)
    spelled = np.empty(len(text) + 1, np.uint8)
    starts = np.empty(len(text) + 2, np.int32)
    data = np.frombuffer(text, np.uint8)
    rows, words = _number_cells(data, ord(delimiter), numbers, lines, slots, spelled, starts)
    if rows < 0:
        return None
    return (
        numbers[:rows],
        lines[:rows],
        spelled[: starts[words]].tobytes().decode().split("\n")[:-1],
    )


@kernel
def _number_cells(
    data: np.ndarray,
    delimiter: int,
    numbers: np.ndarray,
    lines: np.ndarray,
    slots: np.ndarray,
    spelled: np.ndarray,
    starts: np.ndarray,
) -> tuple[int, int]:
    """The numbers of rows and of words, or -1 rows. `data` ends in a newline.

    Word `i` is put in `spelled` from `starts[i]`, with a newline after it. `slots` is a hash
    table of word numbers from 1; a word of one byte has the slot of that byte.
    """
    width, mask = numbers.shape[1], len(slots) - _ONE_BYTE_SLOTS - 1
    other = _TAB if delimiter == _SPACE else delimiter
    at = row = line = words = 0
    starts[0] = 0
    while at < len(data):
        column = filled = 0
        while data[at] != _NEWLINE or column:
            while data[at] == _SPACE or (delimiter == _SPACE and data[at] == _TAB):
                at += 1
            if delimiter == _SPACE and data[at] == _NEWLINE:
                break
            start, code = at, 0
            if data[at] == _QUOTE:
                start = at = at + 1
                while data[at] != _QUOTE:
                    if data[at] == _NEWLINE:
                        return -1, 0
                    code = (31 * code + int(data[at])) & 0xFFFFFFFF
                    at += 1
                stop, at = at, at + 1
                if data[at] != delimiter and data[at] != other and data[at] != _NEWLINE:
                    return -1, 0
            else:
                while data[at] != delimiter and data[at] != other and data[at] != _NEWLINE:
                    code = (31 * code + int(data[at])) & 0xFFFFFFFF
                    at += 1
                stop = at
            size = stop - start
            if (size and column >= width) or (column == 0 and not size):
                return -1, 0
            if column < width:
                slot = code
                if size != 1:
                    slot = _ONE_BYTE_SLOTS + ((code * 0x2545F491 >> 20) & mask)
                    while slots[slot]:
                        begin, same = starts[slots[slot] - 1], 0
                        while same < size and spelled[begin + same] == data[start + same]:
                            same += 1
                        if same == size and spelled[begin + size] == _NEWLINE:
                            break
                        slot = _ONE_BYTE_SLOTS + ((slot - _ONE_BYTE_SLOTS + 1) & mask)
                if not slots[slot]:
                    begin = starts[words]
                    for offset in range(size):
                        spelled[begin + offset] = data[start + offset]
                    spelled[begin + size] = _NEWLINE
                    words += 1
                    starts[words], slots[slot] = begin + size + 1, words
                numbers[row, column] = slots[slot] - 1
            column += 1
            filled += size > 0
            if data[at] == _NEWLINE:
                break
            at += 1
        if column:
            if column < width or filled < 2:
                return -1, 0
            lines[row] = line
            row += 1
        at += 1
        line += 1
    return row, words
