"""Saving and loading."""

from __future__ import annotations

from pathlib import Path

from . import shipped
from .formats.archive import read_archive_header
from .formats.corpora.corpus import PathLike
from .formats.outputs import make_room_for
from .graph import graph as graph_file
from .graph.graph import Graph
from .model import file as model_file
from .model.model import Model


def save_model(model: Model, path: PathLike) -> None:
    """Write a model as one file.

    Args:
        model: What to write.
        path: Where. What was there stays until the new file is whole. A file of another kind is kept as a backup.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    make_room_for("model", Path(path))
    model_file.save_model(model, Path(path))


def load_model(path: PathLike) -> Model:
    """Read a model that this release or an earlier one saved.

    Args:
        path: Its file, or the name of a model in the package: `english`, `english-large` or `english-1`.

    Returns:
        The model.

    Raises:
        HsmmasrError: The file is missing, damaged, of another kind, or from a later release.
    """
    return (
        shipped.load_shipped(str(path))
        if shipped.is_shipped(path)
        else model_file.load_model(Path(path))
    )


def save_graph(graph: Graph, path: PathLike) -> None:
    """Write a graph as one file.

    Args:
        graph: What to write.
        path: Where. What was there stays until the new file is whole. A file of another kind is kept as a backup.

    Raises:
        HsmmasrError: The file cannot be written.
    """
    make_room_for("graph", Path(path))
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


def as_model(model: Model | PathLike | None, graph: Graph | PathLike | None = None) -> Model:
    """None stands for the English model in the package: the one that `graph` was built for, or the default."""
    if model is not None:
        return model if isinstance(model, Model) else load_model(model)
    if graph is None:
        return shipped.load_shipped(shipped.DEFAULT)
    digest = (
        graph.model_digest
        if isinstance(graph, Graph)
        else read_archive_header(Path(graph)).get("model_digest")
    )
    return shipped.load_shipped(shipped.name_for(str(digest)))
