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
    """Write one file. What was at `path` stays until the new file is whole."""
    model_file.save_model(model, Path(path))


def load_model(path: PathLike) -> Model:
    return model_file.load_model(Path(path))


def save_graph(graph: Graph, path: PathLike) -> None:
    graph_file.save_graph(graph, Path(path))


def load_graph(path: PathLike) -> Graph:
    return graph_file.load_graph(Path(path))


def as_model(model: Model | PathLike | None) -> Model:
    """None stands for the English model in the package."""
    return model if isinstance(model, Model) else load_model(ENGLISH_MODEL if model is None else model)
