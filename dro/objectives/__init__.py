"""Objectives, one family a file. Larger is worse, throughout."""
