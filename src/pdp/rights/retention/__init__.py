"""Removing old data by retention rules."""
