"""The reliability methods, one to a file or folder."""
