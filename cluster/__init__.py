"""The scheduler: turns points into runs, retries them and records them in the run store."""
