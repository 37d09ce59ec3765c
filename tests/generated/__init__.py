"""Tests whose cases Hypothesis draws."""
