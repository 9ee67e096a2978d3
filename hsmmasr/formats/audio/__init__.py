"""Sound and pitch, from files, from pipes and from Python programs.

`files.read_audio` is the main entry. It reads what it can with libsndfile, helped by `wav` and
`joined` where a header gives the wrong length, and leaves all other formats to `containers`.
`pipe` reads standard input, and `in_memory` takes arrays and bytes. `samples` checks and scales the
samples from all of these, and `channels` mixes them down to mono.
"""
