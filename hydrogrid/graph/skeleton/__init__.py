"""Contract up, expand down (the paper's section 5), and what else its algorithms share."""
