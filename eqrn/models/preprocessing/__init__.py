"""From a user's table to the complete, scaled rows that the two steps take."""
