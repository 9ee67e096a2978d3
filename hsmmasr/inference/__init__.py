"""The one way from a recording to a result: read, analyse, adapt, search, rescore and reject.

`pipeline.py` has these steps in order. Recognition of files and of live audio, keyword indexing,
sweeps and tuning all go through it, so they give the same words at the same settings.
"""
