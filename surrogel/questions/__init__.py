"""Questions that have several scenarios: a curve, a life, and an update by evidence."""
