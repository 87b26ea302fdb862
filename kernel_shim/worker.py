"""Makes a process that the notebook started keep the same journal as its kernel."""

import sys

from kernel_shim import libraries
from kernel_shim.tracking.files.station import Station
from kernel_shim.tracking.files.workers import Board
from kernel_shim.tracking.watcher import Scene


def join(board_path: str) -> None:
    board, scene = Board(board_path), Scene()
    with scene.recorder:
        orders = board.orders()
        sys.dont_write_bytecode |= bool(orders and not orders.writes_bytecode)
        Station(scene, join, board=board)
        libraries.install(scene)
    scene.recorder.active = True
