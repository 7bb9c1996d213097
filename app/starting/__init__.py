"""From a user's own deck to a template and a first study."""
