"""The adapter's whole test suite: pytest test_beam.py"""
# ruff: noqa: RUF012

from pathlib import Path

from pfail.adapters.testing import AdapterContract


class TestBeam(AdapterContract):
    directory = Path(__file__).parent
    model = {"solver": "pfail_beam.py:Beam", "template": "girder.in.j2"}
    outputs = {"moment": {"peak": "moment"}, "deflection": {"peak": "deflection"}}
    point = {"stiffness": 27000.0, "load": 16.0}
    expected = {"moment": 16 * 6**2 / 8, "deflection": 5 * 16 * 6**4 / (384 * 27000)}
    failing_point = {"stiffness": -1.0, "load": 16.0}
