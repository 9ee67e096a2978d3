"""Collections of recordings and their transcripts.

`corpus` recognizes a corpus's format, and hands it to the module that reads that format.
"""
