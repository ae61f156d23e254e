"""The last step of an estimate: a minimum or a line, its error and its flags."""
