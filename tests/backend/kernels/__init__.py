"""Each kernel against its plain twin, and that against a library or a formula."""
