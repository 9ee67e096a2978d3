"""Find the best weights on a development set and store them in the model.

A weight that is given as an option is stored as it is. So are the beam and the number of active
hypotheses. With --phones, the weights for phones are tuned, and those for words stay.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HsmmasrError
from . import files, options

if TYPE_CHECKING:
    from ..config.settings import SearchSettings


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hsmmasr tune`."""
    parser.add_argument(
        "dev", type=Path, metavar="CORPUS", help="recordings with transcripts, not trained on"
    )
    options.add_model(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="MODEL",
        help="write here (default: replace the model, and keep a backup)",
    )
    options.add_jobs(parser, cluster=False)
    options.add_graph_sources(parser, saved_graph=True)
    options.add_search_settings(parser)
    options.add_tier(parser)
    options.add_channel(parser)


def run(arguments: Namespace) -> int:
    """Tune the model, save it, and print its search settings."""
    from .. import read_corpus, save_model, tune
    from ..evaluation.tuned_models import tunes_phone_weights
    from ..shipped import is_shipped

    if not arguments.output and (arguments.model is None or is_shipped(arguments.model)):
        raise HsmmasrError("the English model in the package stays as it is; name a copy with -o")
    output = arguments.output or arguments.model

    outputs = files.guarded_outputs(arguments, may_replace="model")
    corpus = outputs.read(
        lambda: read_corpus(arguments.dev, tiers=arguments.tier, channel=arguments.channel)
    )
    outputs.claim(output)

    model, graph = options.load_model_and_graph(arguments)
    tuned_model = tune(
        options.with_reference_lexicon(arguments, model, graph),
        corpus,
        graph,
        fixed=_fixed_settings(arguments),
        jobs=arguments.jobs,
    )

    _back_up_if_replaced(arguments.model, output)
    # The words of --lexicon only served the references, and are not saved.
    save_model(replace(tuned_model, lexicon=model.lexicon), output)

    if tunes_phone_weights(model, graph):
        _print_settings("phone_search", tuned_model.for_phones.settings.search)
        used = tuned_model.training["phones_tuned_on"]
    else:
        _print_settings("search", tuned_model.settings.search)
        used = tuned_model.training["tuned_on"]
    return options.exit_status(done=used, failed=len(corpus) - used)


def _fixed_settings(arguments: Namespace) -> dict[str, float]:
    """Return the search settings that the command line gives, which are not to be tuned."""
    settings = {
        "beam": arguments.beam,
        "max_active": arguments.max_active,
        "duration_weight": arguments.duration_weight,
        "lm_weight": arguments.lm_weight,
        "insertion_penalty": arguments.insertion_penalty,
    }
    return {name: value for name, value in settings.items() if value is not None}


def _back_up_if_replaced(model_path: Path | None, output: Path) -> None:
    from ..formats.outputs import back_up

    if model_path and model_path.exists() and output.exists() and output.samefile(model_path):
        # A file that is held open cannot be backed up, but it will not be replaced either.
        with suppress(PermissionError):
            back_up(output, "is replaced by the tuned model")


def _print_settings(section: str, search: SearchSettings) -> None:
    print(f"{section}.beam={search.beam:g}")
    print(f"{section}.max_active={search.max_active:g}")
    print(f"{section}.duration_weight={search.duration_weight:g}")
    print(f"{section}.lm_weight={search.lm_weight:g}")
    print(f"{section}.insertion_penalty={search.insertion_penalty:g}")
