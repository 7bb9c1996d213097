"""One actively learned surrogate over design and random variables together."""
