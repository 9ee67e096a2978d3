"""Saving and loading."""

from __future__ import annotations

from pathlib import Path

from .formats.corpora.corpus import PathLike
from .graph import graph as graph_file
from .graph.graph import Graph
from .model import file as model_file
from .model.model import Model

ENGLISH_MODEL = Path(__file__).parent / "english" / "english.model"


def save_model(model: Model, path: PathLike) -> None:
    """Write a model as one file.

    Args:
        model: What to write.
        path: Where. What was there stays until the new file is whole.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    model_file.save_model(model, Path(path))


def load_model(path: PathLike) -> Model:
    """Read a model that this release or an earlier one saved.

    Args:
        path: Its file.

    Returns:
        The model.

    Raises:
        HsmmasrError: The file is missing, damaged, of another kind, or from a later release.
    """
    return model_file.load_model(Path(path))


def save_graph(graph: Graph, path: PathLike) -> None:
    """Write a graph as one file.

    Args:
        graph: What to write.
        path: Where. What was there stays until the new file is whole.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    graph_file.save_graph(graph, Path(path))


def load_graph(path: PathLike) -> Graph:
    """Read a graph that this release or an earlier one saved.

    Args:
        path: Its file.

    Returns:
        The graph.

    Raises:
        HsmmasrError: The file is missing, damaged, of another kind, or from a later release.
    """
    return graph_file.load_graph(Path(path))


def as_model(model: Model | PathLike | None) -> Model:
    """None stands for the English model in the package."""
    return model if isinstance(model, Model) else load_model(ENGLISH_MODEL if model is None else model)
