"""Artifact measures, and the data contracts that judge them."""
