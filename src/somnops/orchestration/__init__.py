"""Prefect: runs, schedules and the workspace's own server."""
