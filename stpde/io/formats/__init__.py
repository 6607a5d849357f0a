"""One reader for each format of file. None opens a connection, or a file that the content names."""
