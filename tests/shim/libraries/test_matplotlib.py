"""Whatever changes a figure's picture must show in its fingerprint, and drawing it must not."""

import contextlib
import copy
import copyreg
import functools
import io
import itertools
import warnings

import numpy as np
import pytest

from kernel_shim import libraries
from kernel_shim.snapshots.fingerprint import fingerprint
from tests.shim.libraries.plots import PLOTS, SET_UP

pytestmark = pytest.mark.kernel

# Their first drawing sets attributes that users also set, and so is an uncertain change.
COMPLETED_BY_DRAWING = {"arrows", "scales", "polar", "space", "subfigures"}
SAVING_OPTIONS = [{"bbox_inches": "tight"}, {"dpi": 70, "transparent": True}, {"format": "svg"}]


@pytest.fixture(autouse=True)
def _adapters(monkeypatch):
    # An axis of categories holds a counter, which Python can't copy from 3.14 on.
    monkeypatch.setitem(
        copyreg.dispatch_table, itertools.count, lambda one: (type(one), (int(repr(one)[6:-1]),))
    )
    libraries.register_adapters()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def made(plot, layout=None):
    namespace = {"layout": layout}
    exec(SET_UP + PLOTS[plot], namespace)
    return namespace["fig"]


def pixels(figure):
    figure.savefig(found := io.BytesIO(), format="raw")
    return found.getvalue()


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
@pytest.mark.parametrize("plot", PLOTS)
def test_drawing_is_no_change(plot, layout):
    figure = made(plot, layout)
    for options in SAVING_OPTIONS:
        before = fingerprint(figure, {})
        figure.savefig(io.BytesIO(), **options)
        after = fingerprint(figure, {}, earlier=before)
        assert after.reach.is_complete
        assert after.visible == before.visible
        if options is not SAVING_OPTIONS[0] or not (layout or plot in COMPLETED_BY_DRAWING):
            assert after.private == before.private


def parts_of(figure):
    """Return one artist for each role, such as the `Text` that is a `Legend`'s child."""
    found, pending = {"Figure": [figure]}, [figure]
    for owner in pending:
        named = {id(value): name for name, value in vars(owner).items()}
        for child in owner.get_children():
            role = f"{type(owner).__name__}.{named.get(id(child), type(child).__name__)}"
            found.setdefault(role, []).append(child)
            pending.append(child)
    # A first tick may be out of view, and is compared in another way than the rest.
    return {role: parts[:2][-1] for role, parts in found.items()}


def candidates():
    from matplotlib.path import Path
    from matplotlib.patheffects import withStroke
    from matplotlib.transforms import Affine2D

    corners = np.array([[0.1, 0.2], [0.9, 0.3], [0.4, 0.8]])
    values = [0.3, "red", True, False, (0.3, 0.6), 3, "right", "--", "log", ("data", 2), corners]
    values += [[corners], Path(corners), [withStroke(linewidth=5)], Affine2D().scale(50)]
    return [(value,) for value in values] + [(0.3, 0.6), (0.1, 0.2, 0.5, 0.5)]


def unseen_arguments(figure, setter):
    """Return the arguments that the setter takes, unless one of them shows in the fingerprint."""
    before = fingerprint(figure, {})
    taken = []
    for arguments in candidates():
        with contextlib.suppress(Exception):  # each setter refuses a value in its own way
            setter(*arguments)
            taken.append(arguments)
        if taken and taken[-1] is arguments:
            if fingerprint(figure, {}).everything != before.everything:
                return []
            if len(taken) == 2:
                break
    return taken


def is_missed(drawn, picture, role, name, arguments):
    """Tell whether the call, on a copy of the figure, changes its picture and not its fingerprint."""
    figure = copy.deepcopy(drawn)
    setter = getattr(parts_of(figure)[role], name)
    before = fingerprint(figure, {})
    try:
        setter(*arguments)
        return fingerprint(figure, {}).everything == before.everything and pixels(figure) != picture
    except Exception:  # the figure can no longer be drawn
        return False


def setters_of(part):
    """Yield the names of the setters, without short forms and those that change the whole class."""
    for name in dir(part):
        if name.startswith("set_") and name not in ("set_figure", "set_canvas"):
            method = getattr(part, name)
            if getattr(method, "__self__", None) is part and "Alias for" not in str(method.__doc__):
                yield name


@functools.cache
def roles_in(plot):
    pixels(figure := made(plot))
    return set(parts_of(figure))


@pytest.mark.parametrize("plot", PLOTS)
def test_every_setter_that_changes_the_picture_is_seen(plot):
    earlier = list(PLOTS)[: list(PLOTS).index(plot)]
    roles = roles_in(plot).difference(*map(roles_in, earlier))
    pixels(drawn := made(plot))
    picture = pixels(copy.deepcopy(drawn))
    missed = []
    for role in sorted(roles):
        figure = copy.deepcopy(drawn)
        part = parts_of(figure)[role]
        for name in setters_of(part):
            unseen = unseen_arguments(figure, getattr(part, name))
            if any(is_missed(drawn, picture, role, name, one) for one in unseen):
                missed.append(f"{role}.{name}")
    assert not missed, " ".join(missed)
