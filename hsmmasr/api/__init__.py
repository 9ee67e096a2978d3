"""The public functions and classes, which `hsmmasr/__init__.py` lists. They tie the layers below together."""
