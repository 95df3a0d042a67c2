"""What lies between the ground's echo and the recorded spectrum."""
