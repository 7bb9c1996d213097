"""CalculiX: its launch, and its .dat, .frd and .sta files."""
