"""Who speaks when.

1. `scan` passes once over a recording. It finds the speech, and gives each *block* of a fifth of a
   second a vector that describes its voice, by the projection of `speaker_model`.
2. `clustering` assigns the blocks of speech to speakers, by variational Bayes. Its prior on the
   sequence of speakers is the HSMM of `turn_model`.
3. `naming` gives the names of known voices to the speakers who match them.
4. `turns` makes turns of the blocks.
"""
