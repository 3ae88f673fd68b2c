"""Deterministic limit-state models for structures on soft clay."""
