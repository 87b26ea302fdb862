"""The data by which a matplotlib figure is pinned."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

from kernel_shim.libraries.matplotlib_ import description, summaries

X = np.linspace(0, 6, 12)
NAMES = {"np": np, "x": X, "Z": np.sin(X)[:, None] * np.cos(X)}
IN_3D = "ax.remove(); ax = fig.add_subplot(projection='3d'); "


def described(source, **settings):
    with mpl.rc_context(settings):
        figure = Figure(dpi=30)
        exec(source, {**NAMES, "fig": figure, "ax": figure.subplots()})
        figure.savefig(io.BytesIO(), format="png", bbox_inches="tight")
        return description.of_figure(figure)


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        ("ax.plot(np.where(np.arange(9000) == 4321, 1.0, np.arange(9000) % 2))", "1.0", "0.9"),
        ("ax.plot(np.datetime64('2026-01-01T00:00') + np.arange(12) * 1, x)", "* 1", "* 5"),
        ("ax.plot(x); ax.yaxis.set_major_formatter(lambda v, _: f'{v * 100}%')", "100", "10"),
        ("ax.legend(ax.plot(x, 'r'), 'a'); ax.lines[0].remove()", "'r'", "'g'"),
        ("ax.plot(x, x[::1])", "::1", "::-1"),
        ("ax.plot(x, 'r--')", "r--", "r:"),
        ("ax.plot(x, label='a'); ax.legend(); fig.tight_layout()", "'a'", "'b'"),
        ("ax.bar(list('abcdefghi'), 1)", "i'", "j'"),
        ("ax.hist(x, 3, alpha=0.5)", "0.5", "0.6"),
        ("ax.pie([1, 2], autopct='%d', shadow=True)", "2]", "3]"),
        ("ax.boxplot(x, whis=0.1); ax.violinplot(x)", "0.1", "0.9"),
        ("ax.scatter(x, x, c=x, cmap='jet')", "jet", "hot"),
        ("ax.scatter(x, x, marker='s')", "'s'", "'^'"),
        ("ax.fill_between(x, 0, x)", "0,", "1,"),
        ("fig.colorbar(ax.imshow(Z, vmax=1), label='a')", "=1", "=2"),
        ("fig.colorbar(ax.pcolormesh(Z), label='a')", "'a'", "'b'"),
        ("ax.clabel(ax.contour(Z, 3))", "3", "9"),
        ("ax.quiver(Z, Z + 1)", "1", "2"),
        ("ax.annotate('a', (0, 0), (1, 1), arrowprops={})", "(0, 0)", "(0, 1)"),
        ("ax.table([['a']]); ax.inset_axes([0, 0, 0.5, 0.5]).plot([1, 2])", "2]", "3]"),
        ("ax.plot(x); ax.set_xlim(0, 5)", "5", "6"),
        ("ax.plot(x); ax.set_xticks([1], ['a'])", "'a'", "'b'"),
        ("ax.set_title('a', size=12)", "12", "14"),
        ("fig.set_size_inches(3, 3)", "3)", "4)"),
        (IN_3D + "ax.scatter(x, x, x * 1); ax.plot(x, x, x)", "1", "2"),
        (IN_3D + "ax.plot_surface(*np.meshgrid(x, x), Z + 1, cmap='jet')", "1", "2"),
    ],
)
def test_an_edit_shows_and_a_font_does_not(source, old, new):
    data = described(source)
    assert not any("unreadable" in line for line in data.content)
    assert described(source.replace(old, new)) != data
    assert described(source, **{"font.family": "serif"}) == data
    assert described(source, **{"font.size": 14}).content == data.content


def test_the_names_of_bars_are_content():
    assert (
        "axes 1: x ticks 'a', 'b'" in described("ax.bar([0, 1], 1, tick_label=['a', 'b'])").content
    )


def test_rounding_errors_far_from_zero_keep_the_origin():
    for error in (0, 1e-10, -1e-10):
        assert summaries.numbers(np.array([0.0, 0.1]) + 1e6 + error).endswith("from origin_1000000")


def test_many_artists_take_few_lines():
    data = described("ax.plot(np.ones((9, 300))); ax.bar(range(300), 1)")
    assert len(data.content) == 6
