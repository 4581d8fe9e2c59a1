"""The exit statuses."""

import enum


class Status(enum.IntEnum):
    DONE = 0
    MODEL_FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    FAULT = 70  # EX_SOFTWARE of sysexits.h
    INTERRUPTED = 130  # 128 and the signal's number, as shells have it
    TERMINATED = 143
