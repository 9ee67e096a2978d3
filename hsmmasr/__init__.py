"""Speech recognition, training and alignment with hidden semi-Markov models.

The names in `__all__` are the public API; every module below is internal. They load on first use, so that the
command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .api.aligner import Aligner as Aligner
    from .api.description import describe as describe
    from .api.files import load_graph as load_graph
    from .api.files import load_model as load_model
    from .api.files import save_graph as save_graph
    from .api.files import save_model as save_model
    from .api.language import build_graph as build_graph
    from .api.listening import Failure as Failure
    from .api.recognizer import Recognizer as Recognizer
    from .api.scoring import compare as compare
    from .api.scoring import score as score
    from .api.training import train as train
    from .api.tuning import tune as tune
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

_MODULES = {
    "Aligner": "api.aligner",
    "Alignment": "formats.alignments",
    "Comparison": "evaluation.significance",
    "ErrorCounts": "evaluation.counts",
    "Failure": "api.listening",
    "Graph": "graph.graph",
    "HsmmasrError": "errors",
    "Model": "model.model",
    "Recognizer": "api.recognizer",
    "Result": "formats.results",
    "Segment": "formats.labels",
    "Utterance": "formats.utterance",
    "build_graph": "api.language",
    "compare": "api.scoring",
    "describe": "api.description",
    "load_graph": "api.files",
    "load_model": "api.files",
    "read_corpus": "formats.corpus",
    "save_graph": "api.files",
    "save_model": "api.files",
    "score": "api.scoring",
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
