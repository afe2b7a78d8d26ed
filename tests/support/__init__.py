"""What the command-line tests, the device tests and the benchmark share."""
