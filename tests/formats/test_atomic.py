from pathlib import Path

import pytest

from hsmmasr.formats.atomic import path_for_id


@pytest.mark.parametrize(
    ("platform", "name"), [("win32", "%61ux/%4EUL.1.json"), ("linux", "aux/NUL.1.json")]
)
def test_an_id_never_names_a_device(platform, name, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", platform)
        found = [path_for_id(Path(), each, ".json").as_posix() for each in ("aux/NUL.1", "console")]
    assert found == [name, "console.json"]
