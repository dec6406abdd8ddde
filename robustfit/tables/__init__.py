"""Files and data frames to named columns."""
