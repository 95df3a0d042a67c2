"""What the model does not explain: white noise, clutter and spoiled points."""
