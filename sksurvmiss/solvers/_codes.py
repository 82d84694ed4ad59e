"""Numbering the distinct values of columns, with no sort where none is needed."""

import numpy as np

from .._types import Array


def distinct(values: Array, *, are_whole: bool = False) -> tuple[Array, Array]:
    """Return the sorted distinct values, and each one's position among them."""
    if len(values) and values.dtype.kind in "iuf":
        if (values[1:] >= values[:-1]).all():
            is_new = np.concatenate([[True], values[1:] > values[:-1]])
            return values[is_new], is_new.cumsum() - 1
        if are_whole or values.dtype == np.intp:
            least = values.min()
            if values.max().item() - least.item() <= 4 * len(values):
                index = (values - least).astype(np.intp, copy=False)
                present = np.bincount(index) > 0
                return np.flatnonzero(present) + least, (present.cumsum() - 1).take(index)
    return np.unique(values, return_inverse=True)


def inverse_order(order: Array) -> Array:
    """Return each item's place in an order."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return place


def joint_codes(columns: Array) -> Array:
    """Give each distinct row of an array a number, in their sorted order."""
    code = np.zeros(len(columns), dtype=int)
    for column in columns.T:
        levels, along = distinct(column)
        joint, code = distinct(code * len(levels) + along)
        if len(joint) == len(code):  # no later column can tell more rows apart
            break
    return code
