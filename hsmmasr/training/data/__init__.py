"""From a corpus to training data: its lexicon, its language model, and shards on disk."""
