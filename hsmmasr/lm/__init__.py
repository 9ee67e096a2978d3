"""N-gram language models: estimating, pruning and evaluating them."""
