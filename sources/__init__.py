"""Files, folders, databases and frames, as batches of typed rows. No stage is known here."""
