"""Settings, and the presets that change them."""
