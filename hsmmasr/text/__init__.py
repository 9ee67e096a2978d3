"""Words as people write them."""
