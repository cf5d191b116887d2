"""How work runs: in a process that can be stopped, and with progress that can be shown."""
