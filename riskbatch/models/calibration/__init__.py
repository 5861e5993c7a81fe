"""What the model families share to calibrate: the options, and ways to fit them."""
