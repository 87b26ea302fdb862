"""
Starts the shim in any interpreter that has ipykernel: `python launch.py -f connection.json`.

The package is loaded from its own folder, so that nothing beside it becomes importable.
"""

import importlib.util
import os
import sys

NO_IPYKERNEL = 97
OLD_PYTHON = 98


def load_package() -> None:
    folder = os.path.dirname(os.path.abspath(__file__))
    spec = importlib.util.spec_from_file_location(
        "kernel_shim", os.path.join(folder, "__init__.py"), submodule_search_locations=[folder]
    )
    assert spec is not None and spec.loader is not None
    sys.modules["kernel_shim"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


def main() -> None:
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(OLD_PYTHON)
    folder = os.path.dirname(os.path.abspath(__file__))
    # Python puts this folder first, or with -m the notebook's, which IPython adds again itself.
    if sys.path and os.path.realpath(sys.path[0]) in map(os.path.realpath, (folder, ".")):
        del sys.path[0]
    if importlib.util.find_spec("ipykernel") is None:
        sys.exit(NO_IPYKERNEL)
    load_package()
    from kernel_shim import application

    application.run()


if __name__ == "__main__":
    main()
