"""Any question of the hybrid method, for a user who makes the runs."""

from .learner import ActiveLearner

__all__ = ["ActiveLearner"]
