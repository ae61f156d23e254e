"""What all estimators share: their input, their results, line fits and names."""
