"""The transcript of one recording.

`transcript` recognizes a file's format. Each timed format is read into the tiers of `timeline`, and
`speech_tiers` decides which of those hold speech.
"""
