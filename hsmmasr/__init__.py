"""Speech recognition, training and alignment with hidden semi-Markov models.

The names in `__all__` are the public API; every module below is internal. They load on first use, so that the
command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .api.adaptation import adapt as adapt
    from .api.aligner import Aligner as Aligner
    from .api.description import describe as describe
    from .api.files import load_graph as load_graph
    from .api.files import load_model as load_model
    from .api.files import save_graph as save_graph
    from .api.files import save_model as save_model
    from .api.language import build_graph as build_graph
    from .api.listening import Failure as Failure
    from .api.live import Stream as Stream
    from .api.pitch import Contour as Contour
    from .api.pitch import generate_pitch as generate_pitch
    from .api.pitch import track_pitch as track_pitch
    from .api.recognizer import Recognizer as Recognizer
    from .api.scoring import compare as compare
    from .api.scoring import score as score
    from .api.training import train as train
    from .api.tuning import tune as tune
    from .cluster import Cluster as Cluster
    from .errors import HsmmasrError as HsmmasrError
    from .evaluation.counts import ErrorCounts as ErrorCounts
    from .evaluation.significance import Comparison as Comparison
    from .formats.alignments import Alignment as Alignment
    from .formats.corpus import read_corpus as read_corpus
    from .formats.labels import Segment as Segment
    from .formats.results import Result as Result
    from .formats.utterance import Utterance as Utterance
    from .graph.graph import Graph as Graph
    from .model.model import Model as Model
    from .sequence.estimator import MultiSpaceHMM as MultiSpaceHMM

_MODULES = {
    "Aligner": "api.aligner",
    "Alignment": "formats.alignments",
    "Cluster": "cluster",
    "Comparison": "evaluation.significance",
    "Contour": "api.pitch",
    "ErrorCounts": "evaluation.counts",
    "Failure": "api.listening",
    "Graph": "graph.graph",
    "HsmmasrError": "errors",
    "Model": "model.model",
    "MultiSpaceHMM": "sequence.estimator",
    "Recognizer": "api.recognizer",
    "Result": "formats.results",
    "Segment": "formats.labels",
    "Stream": "api.live",
    "Utterance": "formats.utterance",
    "adapt": "api.adaptation",
    "build_graph": "api.language",
    "compare": "api.scoring",
    "describe": "api.description",
    "generate_pitch": "api.pitch",
    "load_graph": "api.files",
    "load_model": "api.files",
    "read_corpus": "formats.corpus",
    "save_graph": "api.files",
    "save_model": "api.files",
    "score": "api.scoring",
    "track_pitch": "api.pitch",
    "train": "api.training",
    "tune": "api.tuning",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hsmmasr' has no attribute '{name}'")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
