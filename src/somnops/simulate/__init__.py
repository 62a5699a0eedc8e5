"""Seeded synthetic recordings for the demo and the tests. They say nothing about real sleep."""
