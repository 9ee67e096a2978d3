"""A small time-delay neural network: its arithmetic, its gradients and its optimizer. It knows nothing of speech."""
