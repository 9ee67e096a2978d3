import mmap
import weakref

import pytest

import hsmmasr
from hsmmasr.training.data.shards import Shard


@pytest.mark.parametrize(("preset", "small_minutes"), [("default", 30), ("accurate", 0)])
def test_open_files_do_not_grow_with_the_corpus(preset, small_minutes, tiny_corpus, monkeypatch):
    """Each live map holds a descriptor."""
    maps, counts, folders, load = weakref.WeakSet(), [], set(), Shard.load

    def counting(shard, name):
        array = load(shard, name)
        if isinstance(array.base, mmap.mmap):
            maps.add(array.base)
        counts.append(len(maps))
        folders.add(shard.folder)
        return array

    monkeypatch.setattr(Shard, "load", counting)
    monkeypatch.setattr("hsmmasr.training.data.shards._SHARD_CHARACTERS", (1, 1))
    training = {
        "tune": False,
        "small_minutes": small_minutes,
        "monophone_passes": 2,
        "tied_passes": 1,
    }
    settings = {"training": training, "mixture": {"components": 2}}
    if preset == "accurate":
        settings["neural"] = {"epochs": 2, "blocks": 1, "width": 64}
    hsmmasr.train(tiny_corpus, preset=preset, settings=settings, jobs=1)
    assert len(folders) >= 20 and 0 < max(counts) <= 4
