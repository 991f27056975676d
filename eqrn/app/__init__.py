"""The command, its pipeline and its run folders. Nothing here is public but the command itself."""
