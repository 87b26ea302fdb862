"""`flowbook init`: looks at a repository, and works out the files of its gates."""
