"""Method `defect`: `search` guesses a family of solutions, and `checker` bounds its error."""
