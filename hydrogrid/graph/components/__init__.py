"""Connected components (the paper's appendix, "Further applications")."""
