"""A model, a graph or an index that was cut off is still told from audio.

A ZIP file lists its members at its end, so the kind has to be read from its first bytes.
"""

import zipfile

import numpy as np
import pytest

from hsmmasr.cli import main
from hsmmasr.formats.archive import archive_kind, write_archive


def write_cut_off_archive(path, kind, *, compress):
    """Write the first 400 bytes of an archive, which end inside its array, and return the path."""
    arrays = {"values": np.arange(1000)}
    write_archive(path, kind, version=1, header={}, arrays=arrays, compress=compress)
    path.write_bytes(path.read_bytes()[:400])
    return path


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("kind", ["model", "graph", "index"])
def test_the_kind_is_told_without_the_end(kind, compress, tmp_path):
    path = write_cut_off_archive(tmp_path / "saved", kind, compress=compress)

    assert archive_kind(path) == kind


def test_another_zip_file_has_no_kind(tmp_path):
    path = tmp_path / "other.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("notes.txt", "hsmmasr index")

    assert archive_kind(path) is None


def test_search_says_that_an_index_is_cut_off(tmp_path, capsys):
    path = write_cut_off_archive(tmp_path / "saved", "index", compress=False)

    status = main(["search", str(path), "--for", "lamp"])

    assert status == 2
    assert "the index file is damaged or cut off" in capsys.readouterr().err
