from hsmmasr.formats.archive import read_archive, write_archive
from hsmmasr.formats.cache import cached


def load(path):
    with read_archive(path, "test", 1) as (header, _):
        return header["value"]


def fetch(key, value):
    return cached(
        "name",
        key,
        lambda: value,
        load,
        lambda item, path: write_archive(path, "test", 1, {"value": item}, {}, compress=False),
    )


def test_an_item_is_made_again_only_when_its_key_changes_or_its_file_is_damaged(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [fetch("a", 1), fetch("a", 2), fetch("b", 3)] == [1, 1, 3]
    (only,) = tmp_path.iterdir()
    only.write_bytes(only.read_bytes()[:40])
    assert [fetch("b", 4), fetch("b", 5)] == [4, 4]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(only / "no folder can be here"))
    assert [fetch("b", 6), fetch("b", 7)] == [6, 7]
