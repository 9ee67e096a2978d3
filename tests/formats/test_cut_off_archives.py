"""A model, a graph or an index that was cut off is still told from audio."""

import zipfile

import numpy as np
import pytest

from hsmmasr.cli import main
from hsmmasr.formats.archive import archive_kind, write_archive


def cut_off(path, kind, *, compress):
    write_archive(path, kind, 1, {}, {"values": np.arange(1000)}, compress=compress)
    path.write_bytes(path.read_bytes()[:400])
    return path


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("kind", ["model", "graph", "index"])
def test_the_kind_is_told_without_the_end(kind, compress, tmp_path):
    assert archive_kind(cut_off(tmp_path / "saved", kind, compress=compress)) == kind


def test_another_zip_has_no_kind(tmp_path):
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("notes.txt", "hsmmasr index")

    assert archive_kind(tmp_path / "other.zip") is None


def test_search_says_that_an_index_is_cut_off(tmp_path, capsys):
    path = cut_off(tmp_path / "saved", "index", compress=False)

    assert main(["search", str(path), "--for", "lamp"]) == 2
    assert "the index file is damaged or cut off" in capsys.readouterr().err
