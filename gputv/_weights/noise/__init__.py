"""The noise of data on a grid: a variance that depends on brightness, times a spectrum.

Everything here works on the host, on one item's sample: an array (tiles, channels, *sites).
"""
