"""Optimisers of a plain function of the design. They know nothing of probability."""
