"""Letting the processes that only move packets run ahead of ordinary work, as the kernel's own forwarding does."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

# Real-time priorities. What keeps time works in short turns, so it goes before the switch, which may never pause.
ORDINARY, HELPING, FORWARDING, TIMING = 0, 1, 2, 3


def set_priority(pid: int, main: int, others: int | None = None) -> None:
    """Set that of a process's first thread and of its others, whose locks the first waits for. Where it is allowed."""
    with suppress(OSError):
        for thread in (int(entry.name) for entry in Path(f"/proc/{pid}/task").iterdir()):
            priority = main if thread == pid or others is None else others
            policy = os.SCHED_RR if priority else os.SCHED_OTHER
            os.sched_setscheduler(thread, policy | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
