from kernel_shim.snapshots.adapter import Table
ADAPTERS: Table = {}
