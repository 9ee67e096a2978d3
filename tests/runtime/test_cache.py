"""The cache on disk makes an item again only when it has no usable copy."""

import pytest

from hsmmasr.formats.archive import read_archive, write_archive
from hsmmasr.runtime.cache import cached


def save_value(value, path):
    write_archive(path, kind="test", version=1, header={"value": value}, arrays={}, compress=False)


def load_value(path):
    with read_archive(path, kind="test", version=1) as (header, _):
        return header["value"]


def fetch(key, new_value):
    """Return the value that is cached under `key`, or `new_value` if one has to be made."""
    return cached("name", key, make=lambda: new_value, load=load_value, save=save_value)


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


def test_an_item_is_made_once_for_a_key():
    assert fetch("a", new_value=1) == 1
    assert fetch("a", new_value=2) == 1


def test_a_new_key_replaces_the_item_and_its_file(cache_folder):
    fetch("a", new_value=1)

    assert fetch("b", new_value=3) == 3
    assert len(list(cache_folder.iterdir())) == 1


def test_a_damaged_file_is_replaced(cache_folder):
    fetch("b", new_value=3)
    (path,) = cache_folder.iterdir()
    path.write_bytes(path.read_bytes()[:40])

    assert fetch("b", new_value=4) == 4
    assert fetch("b", new_value=5) == 4


def test_without_a_writable_folder_the_item_is_made_each_time(tmp_path, monkeypatch):
    ordinary_file = tmp_path / "file"
    ordinary_file.touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(ordinary_file / "no folder can be here"))

    assert fetch("b", new_value=6) == 6
    assert fetch("b", new_value=7) == 7
