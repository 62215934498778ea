"""What a run ends with, and the files that it is written to."""
