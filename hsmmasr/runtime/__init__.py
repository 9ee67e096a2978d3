"""Messages, progress, and ordered maps over threads or a cluster."""
