"""The searches in standard normal space behind FORM, SORM, inverse FORM and importance sampling.

From the bottom up:

- `margins` and `surface` give g as a function of u, and its gradient.
- `published` and `safeguarded` iterate to a design point, and `path` runs an iteration to its end.
- `design_points` and `search` find all the design points of one margin, and look for a nearer
  failure with `ball_check`, `scan` and `extent`. `joint` does so for a parallel system.
- `modes` combines the failure modes of a system, and `total` the values of discrete variables.
- `sphere`, `corner` and `performance` find the least g on a sphere, for inverse FORM.
"""
