"""What Abaqus's log, .sta, .msg and .dat files say about success.

The .dat file of a failed run still says "ANALYSIS COMPLETE", so that is never taken as proof.
"""

import re

ERROR_MESSAGE = r"^ *\*\*\*ERROR.*(?:\n {8,}\S.*){0,3}"
FAILURE = (
    r"^.*(?:Abaqus Error:.*|exited with (?:an )?error.*|THE ANALYSIS HAS NOT BEEN COMPLETED"
    r"|THE PROGRAM HAS DISCOVERED +\d+ FATAL ERRORS|\b[1-9]\d* +ERROR MESSAGES.*)"
)
_SUCCESS = re.compile(r"Abaqus JOB \S+ COMPLETED|THE ANALYSIS HAS COMPLETED SUCCESSFULLY")
_NO_ERRORS = re.compile(r"\b0 +ERROR MESSAGES|THE ANALYSIS HAS BEEN COMPLETED")


def says_completed(text: str) -> bool:
    """For the log or the .sta file."""
    return bool(_SUCCESS.search(text))


def ends_without_errors(text: str) -> bool:
    """For the .msg or the .dat file."""
    return bool(_NO_ERRORS.search(text))
