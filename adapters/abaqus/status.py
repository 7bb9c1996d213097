"""What Abaqus's log, .sta, .msg and .dat files say about success.

The .dat file of a failed run still says "ANALYSIS COMPLETE", so that is never taken as proof.
"""

ERROR_MESSAGE = r"^ *\*\*\*ERROR.*(?:\n {8,}\S.*){0,3}"
FAILURE = (
    r"^.*(?:Abaqus Error:.*|exited with (?:an )?error.*|THE ANALYSIS HAS NOT BEEN COMPLETED"
    r"|THE PROGRAM HAS DISCOVERED +\d+ FATAL ERRORS|\b[1-9]\d* +ERROR MESSAGES.*)"
)
COMPLETED = r"Abaqus JOB \S+ COMPLETED|THE ANALYSIS HAS COMPLETED SUCCESSFULLY"
"""In the log and in the .sta file."""
NO_ERRORS = r"\b0 +ERROR MESSAGES|THE ANALYSIS HAS BEEN COMPLETED"
"""In the .msg and the .dat file."""
