"""The schema of a job, and loading a validated one."""
