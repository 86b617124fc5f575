"""Looks at standard input without reading it: a script may need it, or it may never end."""

import array
import fcntl
import os
import select
import stat
import sys
import termios
from typing import Literal


def standard_input() -> Literal["empty", "file", "begun", "piped", "open"]:
    """Classify standard input. "begun" is a partly read file, and "open" a pipe that is empty."""
    if sys.stdin is None:
        return "empty"
    try:
        descriptor = sys.stdin.fileno()
        status = os.fstat(descriptor)
        if stat.S_ISREG(status.st_mode):
            read = os.lseek(descriptor, 0, os.SEEK_CUR)
            return "empty" if status.st_size <= read else "begun" if read else "file"
        if not (stat.S_ISFIFO(status.st_mode) or stat.S_ISSOCK(status.st_mode)):
            return "empty"
        if not select.select([descriptor], [], [], 0)[0]:
            return "open"
        fcntl.ioctl(descriptor, termios.FIONREAD, waiting := array.array("i", [0]))
    except (OSError, ValueError):
        return "empty"
    return "piped" if waiting[0] else "empty"
