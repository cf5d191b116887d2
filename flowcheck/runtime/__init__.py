"""How work runs: in a process that can be stopped, within its memory, in turn, showing progress."""
