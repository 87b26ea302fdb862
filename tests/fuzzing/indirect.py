"""Inputs that a notebook reaches only indirectly, the cells that use them, and changes to them."""

import os
from pathlib import Path

from tests.support import put

PACKAGES = "packages/site-packages"  # goes on the kernel's PYTHONPATH

# In each text, `@` stands for a digit.
FILES = {
    "helper.py": (
        "import json, logging, os\nimport config\nSCALE = @\nSEEN = []\nlog = logging.getLogger('helper')\n"
        "def scaled(x):\n    return x * SCALE + config.RATE\n"
        "def option():\n    return json.load(open('c.json'))\n"
        "def mode():\n    return os.environ.get('MODE')\n"
        "def count():\n    SEEN.append(@)\n    return sum(SEEN)\n"
        "def third():\n    import numpy\n    return str(numpy.array([1 / 3]))\n"
        "def say():\n    log.info('said')\n"
    ),
    "config.py": "import json, os\nRATE = json.load(open('c.json')) + int(os.environ.get('K', @))",
    "native.py": "import cv2\ndef size(name):\n    return cv2.imread(f'{name}.pgm').shape",
    "v1/model.py": "def f():\n    return @",
    "v2/model.py": "def f():\n    return 1@",
    "c.json": "@",
    ".env": "K=@",
    "a.pgm": "P2 @ 1 9 1 1 1 1 1 1 1 1 1\n",
    "data/1/@/x.csv": "a\n@",
    f"{PACKAGES}/shop/__init__.py": "def tax(x):\n    return x * @",
    f"{PACKAGES}/shop/rates.txt": "@",
}

THEME = [
    "import os, sys, logging, dotenv\nk = @",
    *("import helper", "from helper import scaled, count", "import config", "import shop", "k = @"),
    *("dotenv.load_dotenv('.env');", "os.environ['MODE'] = '@'", "os.environ['K'] = '@'"),
    *("import config\nconfig.RATE = @", "import helper\nhelper.SCALE = @"),
    *("import helper\nr = helper.scaled(k)", "import helper\nprint(helper.scaled(k))", "print(r)"),
    *("import helper\nprint(helper.option())", "import helper\nprint(helper.mode())"),
    *("import helper\nr = helper.count()", "import helper\nprint(helper.count())"),
    *("import config\nprint(config.RATE)", "print(os.getenv('K'), os.getenv('MODE'))"),
    *("import numpy\nnumpy.set_printoptions(precision=@)", "import helper\nprint(helper.third())"),
    "logging.basicConfig(stream=sys.stdout, level=@ * 5)",
    *("import helper\nhelper.say()", "import native\nprint(native.size('a'))"),
    *("import shop\nprint(shop.tax(k))", "import shop\nr = shop.tax(@)"),
    "import pkgutil\nprint(pkgutil.get_data('shop', 'rates.txt'))",
    *("sys.path.insert(0, 'v1' if @ > 4 else 'v2')", "import model\nprint(model.f())"),
    *("%%writefile made.py\nN = @", "import made\nprint(made.N)"),
    "import polars\nprint(polars.scan_csv('data/**/*.csv').collect()['a'].sum())",
    "import duckdb\nprint(duckdb.sql(\"select sum(a) from 'data/*/*/*.csv'\").fetchall())",
    "import glob\nprint(sorted(glob.glob('data/*/*/*.csv')))",
]


def set_up(folder, fill):
    """`fill` puts a digit in the place of each `@`."""
    for name, text in FILES.items():
        put(Path(folder, fill(name)), fill(text))
    _record_package(folder)


def change(folder, fill, chance):
    """Change one file or variable, as an editor, an installer or a shell would."""
    name = chance.choice([*FILES, "helper.py", "c.json", "MODE", "K"])
    if name not in FILES:
        os.environ[name] = fill("@")
        return
    put(Path(folder, fill(name)), fill(FILES[name]))
    # An edit by hand to an installed module leaves its record as it was.
    if not name.endswith(".py") or chance.random() < 0.5:
        _record_package(folder)


def _record_package(folder):
    files = sorted(Path(folder, PACKAGES, "shop").glob("*.*"))
    lines = (f"shop/{path.name},{path.read_bytes().hex()}\n" for path in files)
    put(Path(folder, PACKAGES, "shop-1.dist-info/RECORD"), "".join(lines))
