"""What recognition, alignment and keyword search write, and what scoring reads back.

Writing starts in `saving`, which decides on the files. Recognition results mostly become lines of
text (`result`, `listing`). Alignments and drafts are first gathered by recording (`groups`) into a
`document`, which `writers` turns into any format. `hits`, `lattice` and `table` write the rest.

For scoring, `references` reads transcripts. `line_pairing` and `segmentation` then bring a
reference and its hypotheses to the same utterances.

Throughout, a *form* is the name of a file format, as `--format` takes it. A *clock* says what times
count from: the start of the `utterance`, or that of its `recording`.
"""
