"""Any program that reads and writes text files."""

from pfail.adapters.base import Adapter


class Command(Adapter):
    # "ERROR: no convergence" is a failure. "ERROR = 1e-6" and "Error norm" are figures.
    error_pattern = (
        r"^[ \t*!\[]*(?:(?:ERROR|FATAL)\b|(?:[Ee]rror|[Ff]atal(?: [Ee]rror)?) ?:)"
        r"(?![ \t]*(?:=|\(%\)|NORM|ESTIMAT|TOL|:?[ \t]*[-+]?\d*\.\d|:?[ \t]*0[ \t]*$))"
    )
