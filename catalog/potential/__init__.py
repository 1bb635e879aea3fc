"""Gravity and magnetic stations and grids, and the logs of wells."""
