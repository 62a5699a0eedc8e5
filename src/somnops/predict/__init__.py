"""`somnops predict`: many files in, output files out."""
