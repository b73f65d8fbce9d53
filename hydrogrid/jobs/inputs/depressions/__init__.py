"""What the jobs that build the depression tree read, and the memory that they give it."""
