"""
Runs the kernel for JupyterLab: it takes the notebook from the extension, gives verdicts, and
records.
"""
