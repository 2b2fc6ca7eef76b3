"""Handing freed memory back to the system."""

import ctypes


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, so one stage's leavings would add to the next one's peak."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
