"""One module per DVC stage. Its `run(study)` reads, calls the science, writes, and sums up."""
