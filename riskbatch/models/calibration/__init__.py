"""The model families share these calibration options and fitting methods."""
