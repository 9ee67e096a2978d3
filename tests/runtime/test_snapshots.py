"""Snapshots give back their objects, with the large arrays mapped."""

import numpy as np
import pytest

from hsmmasr import HsmmasrError
from hsmmasr.runtime.snapshots import load_snapshot, moved_to_disk, save_snapshot


@pytest.fixture
def contents():
    records = np.zeros(5000, [("label", "<i4"), ("cost", "<f4")])
    records["label"] = np.arange(5000)
    return {"name": "graph", "odd": np.ones(20001, np.int8), "records": records, "small": np.eye(2)}


@pytest.fixture
def path(contents, tmp_path):
    save_snapshot(contents, tmp_path / "snapshot")
    return tmp_path / "snapshot"


def test_a_snapshot_holds_its_object(contents, path):
    np.testing.assert_equal(load_snapshot(path), contents)
    np.testing.assert_equal(moved_to_disk(contents), contents)


def test_large_arrays_are_mapped_from_a_cache_line_on(path):
    records = load_snapshot(path)["records"]

    assert not records.flags.owndata
    assert records.ctypes.data % 64 == 0


def test_writing_to_an_array_leaves_the_file_alone(contents, path):
    load_snapshot(path)["records"]["label"] = -1

    np.testing.assert_equal(load_snapshot(path), contents)


@pytest.mark.parametrize("length", [0, 5, 30000, -1])
def test_a_file_that_is_cut_off_is_refused(path, length):
    path.write_bytes(path.read_bytes()[:length])

    with pytest.raises(HsmmasrError, match="snapshot"):
        load_snapshot(path)
