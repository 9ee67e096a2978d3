"""Find the best weights on a development set and store them in the model.

A weight that is given as an option is stored as it is. So are the beam and the number of active hypotheses.
With --phones, the weights for phones are tuned, and those for words stay.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..errors import HsmmasrError
from . import files, options


def add_arguments(parser: ArgumentParser) -> None:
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
    options.add_language(parser, saved_graph=True)
    options.add_search(parser)


def run(arguments: Namespace) -> int:
    from .. import read_corpus, save_model, tune
    from ..formats.outputs import back_up
    from ..shipped import is_shipped
    from ..storage import as_model

    output, given = arguments.output or arguments.model, options.search_of(arguments)
    if output is None or (not arguments.output and is_shipped(output)):
        raise HsmmasrError("the English model in the package stays as it is; name a copy with -o")
    outputs = files.outputs_of(arguments, may_replace="model")
    corpus = outputs.read(
        lambda: read_corpus(arguments.dev, tiers=arguments.tier, channel=arguments.channel)
    )
    outputs.claim(output)

    model = as_model(arguments.model, arguments.graph)
    graph = options.graph_of(arguments, model)
    with_words = options.with_added_words(arguments, model) if graph.phones else model
    tuned = tune(with_words, corpus, graph, fixed=given, jobs=arguments.jobs)
    if (
        arguments.model
        and arguments.model.exists()
        and output.exists()
        and output.samefile(arguments.model)
    ):
        with suppress(PermissionError):  # It is held open, so it will not be replaced either.
            back_up(output, "is replaced by the tuned model")
    save_model(replace(tuned, lexicon=model.lexicon), output)

    apart = graph.phones and model.lexicon.units != "phones"
    search = tuned.for_phones.settings.search if apart else tuned.settings.search
    for name in options.SEARCH_FLAGS:
        print(f"{'phone_search' if apart else 'search'}.{name}={getattr(search, name):g}")
    used = tuned.training["phones_tuned_on" if apart else "tuned_on"]
    return options.exit_status(used, len(corpus) - used)
