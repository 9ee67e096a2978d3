"""What recognition, alignment and scoring write and read back."""
