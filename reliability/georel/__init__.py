"""Reliability and sensitivity analysis for structures on soft clay."""
