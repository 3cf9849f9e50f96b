"""What has been measured: demand meters, peaks, and the history that models learn from."""
