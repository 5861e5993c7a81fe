"""Dates, calendars, indices and schedules."""
