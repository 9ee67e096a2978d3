"""The one way from a recording to a result: read, analyse, adapt, search, rescore and reject.

`pipeline.py` has these steps in order. Recognition of files and of live audio, keyword indexing,
sweeps and tuning all go through it, so a file gives the same words at the same settings in each.
Live audio can differ a little, since its means and its rate come from what has been heard so far.

    reading.py        Features, with each speaker's means and transform.
    first_pass.py     A quick recognition, from which a speaker's transform is estimated.
    scores.py         Acoustic scores, kept for the several searches of one utterance.
    rate_search.py    A quick search for the speaking rate.
    rejection.py      Whether a grammar's nearest sentence is what was spoken.
    live_reading.py   The features of live audio.
    live_search.py    The searches that keep up with live audio.
    pieces.py         Long recordings, cut at their pauses.
    conversation.py   The same, with each word's speaker.
    long_reading.py   The features of a long recording that is to be aligned whole.
    forced_pass.py    The way from a recording with a transcript to its alignment.
"""
