"""From a template and a point to the text that a solver reads."""
