"""From what a run returns to the margins that a method sees."""
