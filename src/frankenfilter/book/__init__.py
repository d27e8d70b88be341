"""Building the book, and the helpers that its notebooks share."""
