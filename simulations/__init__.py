"""What is raced, and how it is judged."""
