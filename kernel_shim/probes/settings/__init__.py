"""Observes process-wide settings and global random generators."""
