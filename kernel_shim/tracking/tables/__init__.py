"""The tables of databases: in the process, in a file, or on a server."""
