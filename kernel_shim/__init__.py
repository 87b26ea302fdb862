"""
This package is the kernel's side of FlowBook. It needs only the standard library and ipykernel.
"""
