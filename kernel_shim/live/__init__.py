"""The kernel in JupyterLab: takes the notebook from the extension, gives verdicts, records."""
