"""NESSi's six example programs, with their input files and their output."""
