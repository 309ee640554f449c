"""What a model is, and the built-in ones. Knows nothing of batching."""
