import numpy as np

from hsmmasr.features.transforms import splice


def test_splicing_stays_within_each_utterance():
    assert splice(np.arange(5)[:, None], [2, 3], 1).tolist() == [
        [0, 0, 1],
        [0, 1, 1],
        [2, 2, 3],
        [2, 3, 4],
        [3, 4, 4],
    ]
