"""What the results of all estimators share: their questions, comparison and files."""
