"""Arguments reach a kernel's machine code as Numba itself would pass them."""

from typing import NamedTuple

import numpy as np
import pytest

from hsmmasr.kernels.jit import kernel

RECORD = np.dtype([("count", np.int32), ("weight", np.float32)])


class Options(NamedTuple):
    scale: np.float32
    offset: int
    negate: bool


@kernel
def weigh(records, options, out):
    for row in range(records.shape[0]):
        for column in range(records.shape[1]):
            record = records[row, column]
            out[row] += record["count"] * record["weight"] * options.scale + options.offset
        if options.negate:
            out[row] = -out[row]
    return records.shape[0], options.offset


@kernel
def refuse_negative(number):
    if number < 0:
        raise ValueError
    return number


def random_records():
    random = np.random.default_rng(0)
    records = np.zeros((4, 6), RECORD)
    records["count"] = random.integers(-9, 9, records.shape)
    records["weight"] = random.normal(size=records.shape)
    return records


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "view", [np.copy, read_only, np.transpose, lambda records: records[::-2, 1::2]]
)
@pytest.mark.parametrize("negate", [False, True])
def test_arrays_of_any_layout_and_numbers_in_tuples_arrive_whole(view, negate):
    records = view(random_records())
    out = np.zeros(len(records))

    returned = weigh(records, out=out, options=Options(np.float32(0.5), -(2**40), negate))

    sums = (records["count"] * records["weight"].astype(float) * 0.5 - 2**40).sum(axis=1)
    np.testing.assert_allclose(out, -sums if negate else sums, rtol=0, atol=0.01)
    assert returned == (len(records), -(2**40))


def test_an_exception_in_a_kernel_is_not_lost():
    assert refuse_negative(3) == 3
    with pytest.raises(RuntimeError, match="kernel"):
        refuse_negative(-3)
