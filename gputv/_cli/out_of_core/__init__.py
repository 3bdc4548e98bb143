"""From a file to a file in blocks, through a scratch folder."""
