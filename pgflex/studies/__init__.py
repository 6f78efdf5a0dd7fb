"""Analyses that build on solves and replays."""
