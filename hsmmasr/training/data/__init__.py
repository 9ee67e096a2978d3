"""From a corpus to shards on disk."""
