"""The default method: a learned limit state, checked on the true one. `method` is the way in."""
