"""Writing safely: whole files, CSV that runs nothing, and pages that escape their text."""
