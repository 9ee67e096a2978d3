"""Turning the ids of utterances into the paths of output files."""

from pathlib import Path

import pytest

from hsmmasr.formats.atomic import path_for_id

# These would leave the output folder if they were taken as paths, or collide if carelessly escaped.
AWKWARD_IDS = ["../up", "/root", "a/../../b", "..", "a\\..\\b", "a/b", "a%2Fb", "C:x"]


@pytest.mark.parametrize("utterance_id", AWKWARD_IDS)
def test_an_id_stays_inside_the_output_folder(utterance_id, tmp_path):
    path = path_for_id(tmp_path, utterance_id, ".json")

    assert tmp_path in path.resolve().parents


def test_different_ids_get_different_paths(tmp_path):
    paths = {path_for_id(tmp_path, utterance_id, ".json") for utterance_id in AWKWARD_IDS}

    assert len(paths) == len(AWKWARD_IDS)


@pytest.mark.parametrize(
    ("platform", "utterance_id", "expected"),
    [
        ("win32", "aux/NUL.1", "%61ux/%4EUL.1.json"),
        ("win32", "console", "console.json"),
        ("linux", "aux/NUL.1", "aux/NUL.1.json"),
        ("linux", "console", "console.json"),
    ],
)
def test_the_names_of_devices_are_escaped_on_windows(platform, utterance_id, expected, monkeypatch):
    """Windows reserves AUX, NUL and CON in every folder, in any case and with any suffix."""
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", platform)
        path = path_for_id(Path(), utterance_id, ".json")

    assert path.as_posix() == expected
