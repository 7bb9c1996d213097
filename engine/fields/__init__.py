"""Random fields, reduced to a few standard normal variables.

All coordinates here are in correlation lengths, and all values are standard normal scores.
"""
