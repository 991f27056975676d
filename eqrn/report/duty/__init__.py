"""Pages for the person on duty: static files that work on a phone, and say when they have grown old."""
