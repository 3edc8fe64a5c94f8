"""From bytes to a model, and back."""
