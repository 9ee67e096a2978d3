"""Training keeps only a few shards open at a time."""

import mmap
import weakref

import pytest

import hsmmasr
from hsmmasr.training.data.shards import Shard

FEW_PASSES = {"tune": False, "monophone_passes": 2, "tied_passes": 1}


@pytest.mark.parametrize(("preset", "small_minutes"), [("default", 30), ("accurate", 0)])
def test_open_files_do_not_grow_with_the_corpus(preset, small_minutes, tiny_corpus, monkeypatch):
    """Each live memory map holds a file descriptor, of which a process has only so many."""
    live_maps = weakref.WeakSet()
    live_map_counts = []
    shard_folders = set()
    load = Shard.load

    def load_and_count(shard, name):
        array = load(shard, name)
        if isinstance(array.base, mmap.mmap):
            live_maps.add(array.base)
        live_map_counts.append(len(live_maps))
        shard_folders.add(shard.folder)
        return array

    monkeypatch.setattr(Shard, "load", load_and_count)
    # Each utterance becomes a shard of its own.
    monkeypatch.setattr("hsmmasr.training.data.shards._SHARD_CHARACTERS", (1, 1))
    settings = {
        "training": FEW_PASSES | {"small_minutes": small_minutes},
        "mixture": {"components": 2},
    }
    if preset == "accurate":
        settings["neural"] = {"epochs": 2, "blocks": 1, "width": 64}

    hsmmasr.train(tiny_corpus, preset=preset, settings=settings, jobs=1)

    assert len(shard_folders) >= 20
    assert 0 < max(live_map_counts) <= 4
