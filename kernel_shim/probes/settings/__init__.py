"""The probes for process-wide settings and for global random generators."""
