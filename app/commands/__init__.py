"""One module for each command of `pfail`, with a `main(arguments)` that gives the exit status."""
