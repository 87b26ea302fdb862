"""An adapter may only remove noise: every change to an object must still show in its fingerprint."""

import os
import time
import warnings

import pytest
import time_machine

from kernel_shim import libraries
from kernel_shim.snapshots.fingerprint import fingerprint
from tests.shim.libraries import setters
from tests.shim.libraries.samples import SAMPLES

pytestmark = pytest.mark.kernel

# Their objects need a GPU or a server: see test_cudf.py and tests/shim/probes/sql/test_servers.py.
TESTED_ELSEWHERE = {"cudf", "psycopg"}
_LISTENERS_AND_OWNERS = ("callbacks", "stale_callback", "canvas", "parent")


@pytest.fixture(autouse=True)
def _adapters():
    libraries.register_adapters()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@pytest.fixture(params=SAMPLES)
def sample(request):
    found = SAMPLES[request.param]
    pytest.importorskip({"pillow": "PIL"}.get(found.library, found.library))
    return found


def made(sample):
    namespace = {"__name__": "__main__"}
    exec(sample.making, namespace)
    return namespace


def look(namespace, earlier=None):
    found = fingerprint(namespace["x"], namespace, earlier=earlier)
    assert not found.reach.has_failed, found.reach.unobservable
    return found


def is_seen(before, after):
    """A store into an opaque object counts as a change with no difference in the fingerprint."""
    return after.everything != before.everything or bool(after.reach.opaque)


def is_setter_missed(sample, setter):
    """Tell whether the first value that makes a difference goes unseen, or return None if none does."""
    namespace = made(sample)
    value = namespace["x"]
    old = setters.current(setter, value)
    was = setters.evidence(setter, value)
    before = look(namespace)
    for new in setters.other_values(old):
        try:
            setter.set(value, new)
        except Exception:  # each library refuses a value in its own way
            continue
        if setters.evidence(setter, value) != was:
            return not is_seen(before, fingerprint(value, namespace))
    return None


def test_every_change_is_seen(sample):
    found = setters.of(made(sample)["x"])
    checked = [one for one in found if one.name not in sample.bookkeeping.split()]
    if sample.library == "matplotlib":  # no two pickles are equal; test_matplotlib.py uses pictures
        checked = [one for one in checked if one.get and one.name not in _LISTENERS_AND_OWNERS]
    is_missed = {setter.name: is_setter_missed(sample, setter) for setter in checked}
    for statement in sample.changes.splitlines():
        namespace = made(sample)
        before = look(namespace)
        exec(statement, namespace)
        is_missed[statement] = not is_seen(before, look(namespace))
    missed = [name for name in is_missed if is_missed[name]]
    assert not missed, ", ".join(missed)
    assert False in is_missed.values() or look(made(sample)).reach.observed_methods


def test_the_passing_of_time_is_no_evidence_of_a_change():
    pytest.importorskip("keras")
    layer = made(SAMPLES["layer"])["x"]
    without_getter = setters.Setter("add_loss", type(layer).add_loss)
    before = setters.evidence(without_getter, layer)
    with time_machine.travel(time.time() + 60):
        assert before is not None and setters.evidence(without_getter, layer) == before


def test_asking_is_no_certain_change(sample):
    namespace = made(sample)
    before = look(namespace)
    exec(sample.reads, namespace)
    assert look(namespace, before).digest == before.digest


def test_every_library_with_an_adapter_has_a_sample():
    names = [name.removesuffix(".py") for name in os.listdir(os.path.dirname(libraries.__file__))]
    known = [name[:-1] for name in names if name.endswith("_") and not name.startswith("_")]
    with_adapters = {name for name in known if libraries._library(name).adapters}
    assert with_adapters - TESTED_ELSEWHERE == {sample.library for sample in SAMPLES.values()}


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "gif"])
def test_reading_an_image_s_metadata_is_no_change_at_all(suffix):
    pytest.importorskip("PIL")
    namespace = {"__name__": "__main__"}
    exec(
        "from PIL import Image\nexif = Image.Exif()\nexif[271] = 'maker'\n"
        "exif.get_ifd(0x8769)[36867] = '2020'\n"
        f"Image.new('RGB', (2, 2)).save('a.{suffix}', exif=exif)\nx = Image.open('a.{suffix}')",
        namespace,
    )
    before = look(namespace)
    exec("dict(x.getexif()); x.getexif().get_ifd(0x8769); getattr(x, 'n_frames', 1)", namespace)
    assert not is_seen(before, look(namespace))
    exec("x.getexif()[271] = 'other'", namespace)
    assert is_seen(before, look(namespace))
