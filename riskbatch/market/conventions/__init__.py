"""This package holds the conventions: dates, calendars, indices and schedules."""
