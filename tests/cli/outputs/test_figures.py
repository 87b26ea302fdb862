import base64
import io
import json

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from flowbook_cli.outputs.comparing import Comparer
from flowbook_cli.outputs.masks import Masks

KINDS = {"png": "image/png", "jpeg": "image/jpeg", "svg": "image/svg+xml"}


def drawn(kind="png", *, title="0.93 in 2018", lift=0.0, bars=False, rc=None, style=None, **saving):
    values = np.random.default_rng(0).random(30)
    values[7] += lift
    with matplotlib.rc_context(rc):
        axes = Figure().subplots()
        (axes.bar if bars else axes.plot)(range(30), values, **(style or {}))
        axes.set(ylim=(0, 1.2), title=title)
        axes.figure.savefig(out := io.BytesIO(), format=kind, **saving)
    data = out.getvalue()
    return {KINDS[kind]: data.decode() if kind == "svg" else base64.b64encode(data).decode()}


def outcome(saved, fresh, **options):
    old, new = ([{"output_type": "display_data", "data": data}] for data in (saved, fresh))
    found = Comparer(Masks(), 1e-9, **options).compare(old, new)
    return "differs" if found.differs else "not compared" if found.not_compared else "matches"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "change",
    [{"title": "0.98 in 2018"}, {"lift": 0.01}, {"style": {"lw": 2}}, {"style": {"color": "C9"}}],
)
def test_a_small_change_shows(kind, change):
    assert (outcome(drawn(kind), drawn(kind)), outcome(drawn(kind), drawn(kind, **change))) == (
        "matches",
        "differs",
    )


@pytest.mark.parametrize(
    "rc",
    [{"text.antialiased": False}, {"lines.antialiased": False}, {"text.hinting": "no_hinting"}],
)
def test_smoothing_is_no_change_and_hides_none(rc):
    assert outcome(drawn(), drawn(rc=rc)) == "matches"
    assert outcome(drawn(), drawn(rc=rc, lift=0.1)) == "differs"


def test_jpeg_at_another_quality_matches():
    assert outcome(*(drawn("jpeg", pil_kwargs={"quality": q}) for q in (75, 95))) == "matches"


def test_an_svgs_text_counts_with_no_font_to_draw_it():
    rc = {"svg.fonttype": "none", "font.family": "no such font"}
    assert outcome(drawn("svg", rc=rc), drawn("svg", rc=rc, title="other")) == "differs"


def test_another_version_or_density_tells_only_of_gross_changes():
    old = {"metadata": {"Software": "Matplotlib version3.4.3, https://matplotlib.org/"}}
    assert outcome(drawn(**old), drawn()) == "matches"
    assert outcome(drawn(**old), drawn(title="other")) == "not compared"
    assert outcome(drawn(**old), drawn(bars=True)) == "differs"
    assert outcome(drawn(dpi=200), drawn()) == "not compared"
    assert outcome(drawn(dpi=200, bars=True), drawn(bars=True, lift=0.2)) == "differs"
    assert outcome(drawn(dpi=200), drawn(), density_is_coded=True) == "differs"


def test_a_damaged_picture_is_not_compared():
    assert outcome({"image/png": "AAAA"}, drawn()) == "not compared"
    assert outcome({"image/svg+xml": "<svg"}, drawn("svg")) == "not compared"


def test_text_beside_a_picture_and_pictures_inside_html():
    assert outcome({**drawn(), "text/plain": "7"}, {**drawn(), "text/plain": "8"}) == "differs"
    pages = [
        {"text/html": f'<img src="data:image/png;base64,{drawn(lift=n)["image/png"]}">'}
        for n in (0, 0.1)
    ]
    assert outcome(*pages) == "differs"


def test_columns_that_only_the_table_shows():
    tables = [
        {"text/plain": "a ... z", "text/html": f'<table class="dataframe"><td>{n}</td></table>'}
        for n in (1, 2)
    ]
    assert outcome(*tables) == "differs"


def test_html_beside_an_objects_own_text():
    pages = [{"text/plain": "Report", "text/html": f"<b>accuracy {n}</b>"} for n in (0.9, 0.5)]
    assert outcome(*pages) == "differs"
    bars = [{"text/html": f'<div style="width:{n}%">done</div>'} for n in (80, 20)]
    assert outcome(*bars) == "differs"


def plotly(values, renderer):
    graphs = pytest.importorskip("plotly.graph_objects")
    figure = graphs.Figure(graphs.Scatter(y=np.array(values)))
    if renderer:
        return {"text/html": figure.to_html(include_plotlyjs="cdn", full_html=False)}
    return {"application/vnd.plotly.v1+json": json.loads(figure.to_json())}


def altair(values, renderer):
    library = pytest.importorskip("altair")
    data = __import__("pandas").DataFrame({"y": values})
    chart = library.Chart(data).mark_point().encode(y="y").interactive()
    with library.renderers.enable("html" if renderer else "mimetype"):
        bundle = chart._repr_mimebundle_()
    return bundle[0] if isinstance(bundle, tuple) else bundle


def bokeh(values, renderer):
    plotting, embed = (pytest.importorskip(f"bokeh.{name}") for name in ("plotting", "embed"))
    figure = plotting.figure()
    figure.line([0, 1], np.array(values))
    if renderer:
        return {"text/html": embed.file_html(figure)}
    return {
        "application/javascript": pytest.importorskip("bokeh.embed.notebook").notebook_content(
            figure
        )[0]
    }


@pytest.mark.parametrize("chart", [plotly, altair, bokeh])
@pytest.mark.parametrize("renderer", [0, 1])
def test_charts_by_their_data_whichever_renderer_saved_them(chart, renderer):
    assert outcome(chart([0.3, 2.0], renderer), chart([0.1 + 0.2, 2.0], 0)) == "matches"
    assert outcome(chart([0.3, 2.0], renderer), chart([0.3, 2.5], 0)) == "differs"


def test_what_jupyterlab_writes_back_into_a_plotly_chart():
    saved = {**plotly([1, 2], 0), **drawn()}
    saved["application/vnd.plotly.v1+json"]["layout"].update(
        autosize=True, xaxis={"autorange": True, "range": [0, 1], "type": "linear"}
    )
    assert outcome(saved, plotly([1, 2], 0)) == "matches"
