"""Pages for the person on duty: static files that work on a phone, and say when they are out of date."""
