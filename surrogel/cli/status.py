"""The exit statuses of the `surrogel` command."""

import enum


class Status(enum.IntEnum):
    DONE = 0
    MODEL_FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    FAULT = 70  # EX_SOFTWARE of sysexits.h
    INTERRUPTED = 130  # 128 plus the signal's number, as in a shell
    TERMINATED = 143
