"""What is uncertain and what failure means."""
