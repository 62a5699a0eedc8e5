"""Reading recordings, labels and cohorts."""
