"""Studies of small frames, shaped like the study file."""

import pfail


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def portal(moments=(70,) * 5, horizontal=100, vertical=100, scale=1.0):
    """Fixed bases, height 1 and span 2. `moments` are those of the five critical sections."""
    places = {"A": (0, 0), "B": (0, 1), "C": (1, 1), "D": (2, 1), "E": (2, 0)}
    return {
        "nodes": {name: [scale * x, scale * y] for name, (x, y) in places.items()},
        "supports": {"A": "fixed", "E": "fixed"},
        "members": {
            ends: {"nodes": list(ends), "moment": list(moments[i : i + 2])}
            for i, ends in enumerate(("AB", "BC", "CD", "DE"))
        },
        "loads": {"B": {"x": horizontal}, "C": {"y": f"-{vertical}"}},
    }


def beam(supports, **member):
    return {
        "nodes": {"A": [0, 0], "B": [4, 0]},
        "supports": dict(zip("AB", supports, strict=True)),
        "members": {"AB": {"nodes": ["A", "B"], "moment": 16, **member}},
    }


def plastic(analysis=None, **tables):
    return pfail.run({**tables, "analysis": {"kind": "plastic", **(analysis or {})}}).to_dict()
