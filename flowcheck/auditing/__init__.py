"""Audit an actual auction on every profile. It shares no logic with the code that designs one."""
