"""Graphs: how they are given, checked, coloured and stored."""
