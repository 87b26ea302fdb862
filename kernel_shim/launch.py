"""
Starts the shim in any interpreter that has ipykernel: `python launch.py -f connection.json`.

The package is loaded from its own folder, so that nothing beside it becomes importable.
"""

import importlib.machinery
import importlib.util
import os
import sys

NO_IPYKERNEL = 97
OLD_PYTHON = 98

SUPERVISE_VARIABLE = "FLOWBOOK_SUPERVISE"
GUARD_FLAG = "--guard"


def load_package() -> None:
    folder = os.path.dirname(os.path.abspath(__file__))
    spec = importlib.util.spec_from_file_location(
        "kernel_shim", os.path.join(folder, "__init__.py"), submodule_search_locations=[folder]
    )
    assert spec is not None and spec.loader is not None
    sys.modules["kernel_shim"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


def join_as_child(channel_path: str) -> None:
    """
    Make this process report to the kernel that started it. That happens before its script runs,
    and must not change which modules the script gets.
    """
    program = " ".join(map(os.path.basename, sys.orig_argv[1:3]))
    if program.startswith(("flowbook", "-m flowbook", "-m kernel_shim", "launch.py -f")):
        return  # FlowBook itself has its own copy of this package
    loaded, search_path = set(sys.modules), list(sys.path)
    given = set(map(os.path.abspath, os.environ.get("PYTHONPATH", "").split(os.pathsep)))
    users_folders = [entry for entry in sys.path if entry in given]
    sys.path[:] = [entry for entry in sys.path if entry not in given]
    try:
        load_package()
        from kernel_shim import worker

        worker.join(channel_path, is_child=True)
    except Exception:  # the kernel then takes it for a program that doesn't report
        pass
    finally:
        sys.path[:] = search_path
    is_script = sys.argv[0] not in ("", "-", "-c", "-m")
    first = os.path.dirname(os.path.realpath(sys.argv[0])) if is_script else os.getcwd()
    _unload_shadowed_modules(sys.modules.keys() - loaded, [first, *users_folders])


def _unload_shadowed_modules(names: "set[str]", folders: "list[str]") -> None:
    """
    Unload the shim's imports that one of the script's modules would shadow.

    A script's own `random.py` must win over the standard module that the shim has imported.
    """
    packages = {name.partition(".")[0] for name in names} - {"kernel_shim"}
    for package in packages.intersection(names).difference(sys.builtin_module_names):
        spec = importlib.machinery.PathFinder.find_spec(package, folders)
        if spec is not None and spec.loader is not None:
            for name in names:
                if name.partition(".")[0] == package:
                    del sys.modules[name]


def main() -> None:
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(OLD_PYTHON)
    folder = os.path.dirname(os.path.abspath(__file__))
    # Python puts this folder first, or with -m the notebook's, which IPython adds again itself.
    if sys.path and os.path.realpath(sys.path[0]) in map(os.path.realpath, (folder, ".")):
        del sys.path[0]
    load_package()
    if sys.argv[1:2] == [GUARD_FLAG]:
        from kernel_shim.probes.side_effects import guards

        sys.exit(guards.run(*sys.argv[2:]))
    if importlib.util.find_spec("ipykernel") is None:
        sys.exit(NO_IPYKERNEL)
    if os.environ.pop(SUPERVISE_VARIABLE, None):
        from kernel_shim import supervisor

        supervisor.fork_kernel()
    from kernel_shim import application

    application.run()


if __name__ == "__main__":
    main()
