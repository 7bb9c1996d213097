"""The probability of failure at any time within a duration, after Kolanek (2006), chapter 5."""

METHODS = {
    "auto": "pfail.engine.time_variant.auto:auto",
    "maximum-load": "pfail.engine.time_variant.maximum_load:maximum_load",
    "outcrossing": "pfail.engine.time_variant.outcrossing:outcrossing",
    "paths": "pfail.engine.time_variant.paths:simulate_paths",
}
