"""Robust design: a low mean and a small scatter, and calibration to a measured scatter."""
