"""pfail: failure probability and safe design from few finite-element runs."""
