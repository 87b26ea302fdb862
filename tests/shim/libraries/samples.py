"""A sample object for each class that has an adapter, as code that binds it to `x`."""

from typing import NamedTuple


class Sample(NamedTuple):
    library: str  # the module in `kernel_shim.libraries`
    making: str
    changes: str = ""  # further statements, one a line, that must each be seen
    reads: str = ""  # statements that must not look like a certain change
    bookkeeping: str = ""  # public names that hold or fill caches, or that only the library uses


_AXES = "from matplotlib.figure import Figure\nfig = Figure()\nax = fig.subplots()\n"
_DRAW = "import io; fig.savefig(io.BytesIO())"
_XY = "import numpy as np\nX = np.arange(40.).reshape(20, 2) % 7\ny = np.arange(20) % 2\n"
_FRAME = "import pandas as pd\ndf = pd.DataFrame({'a': [1.5, 2.5], 'b': ['p', 'q']})\n"
_OLS = _FRAME + "import statsmodels.api as sm\nmodel = sm.OLS([1., 2, 4, 3], [1., 2, 3, 5])\n"
_ENGINE = "import sqlalchemy as sa, sqlalchemy.orm\nengine = sa.create_engine('sqlite://')\n"
_PALETTE = (
    "from PIL import Image\nx = Image.new('P', (2, 2), 1)\nx.putpalette([0, 0, 0, 9, 9, 9])\n"
)
_GRAPH = (
    "import plotly.graph_objects as go\nfig = go.Figure(go.Bar(y=[1, 2]), {'template': None})\n"
)

SAMPLES = {
    "array": Sample(
        "numpy",
        "import numpy as np\nx = np.arange(4.)",
        "x.fill(7)\nx.shape = (2, 2)\nx.setflags(write=False)",
        "x.sum(); repr(x)",
    ),
    "masked array": Sample(
        "numpy",
        "import numpy as np\nx = np.ma.array([1., 2], mask=[0, 1])",
        "x.harden_mask()",
        "repr(x)",
    ),
    "vectorize": Sample("numpy", "import numpy as np\nx = np.vectorize(abs)", "", "x([1, -2])"),
    "generator": Sample("numpy", "import numpy as np\nx = np.random.RandomState(0)", "x.rand()"),
    "frame": Sample(
        "pandas", _FRAME + "x = df", "x.attrs['k'] = 1\nx.index.name = 'n'", "x.describe()"
    ),
    "series": Sample(
        "pandas",
        _FRAME + "x = df['b']",
        "x.attrs['k'] = 1\nx.update({0: 'z'})",
        "x.str.upper()",
        "update",
    ),
    "index": Sample(
        "pandas",
        "import pandas as pd\nx = pd.date_range('2020', periods=3)",
        "x.freq = None\nx.note = 1",
        "x.get_loc(x[0]); x.year",
        "append",
    ),
    "styler": Sample(
        "pandas",
        _FRAME + "x = df.style",
        "x.format_index(str.upper, axis=1)\nx.format(precision=1)\nx.format('{}!')\nx.hide()\n"
        "x.relabel_index(['u', 'v'])\nx.highlight_max()\nx.set_sticky()\nx.set_uuid('u')\n"
        "x.set_td_classes(df.astype(str))\nx.set_tooltips(df.astype(str))\nx.concat(df.style)\n"
        "x.set_table_attributes('a')\nx.set_caption('c')\nx.set_properties(color='red')",
        "x.to_html()",
        "ctx ctx_index ctx_columns cellstyle_map",
    ),
    "grouping": Sample("pandas", _FRAME + "x = df.groupby('b')", "", "x.sum()"),
    "window": Sample("pandas", _FRAME + "x = df['a'].rolling(2)", "", "x.sum()"),
    "image": Sample(
        "pillow",
        _PALETTE,
        "x.putpalette([0, 0, 0, 255, 0, 0])\nx.putpixel((0, 0), 0)\nx.putalpha(3)\n"
        "x.thumbnail((1, 1))\nx.info['dpi'] = 3\nx.getexif()[271] = 'maker'",
        "x.convert('RGB'); x._repr_png_()",
        "readonly",
    ),
    "image in a file": Sample(
        "pillow",
        _PALETTE + "x.save('a.gif', save_all=True, append_images=[Image.new('L', (2, 2), 99)])\n"
        "x = Image.open('a.gif')",
        "x.seek(1)\nx.putpalette([0, 0, 0, 255, 0, 0])",
        "x.convert('RGB')",
        "fp im readonly tile map decoderconfig dispose dispose_extent",
    ),
    "figure": Sample("matplotlib", _AXES + "x = fig", "x.suptitle('t')", _DRAW, "stale"),
    "axes": Sample(
        "matplotlib",
        _AXES + "ax.plot([1, 2])\nx = ax",
        "x.grid()\nx.minorticks_on()",
        _DRAW,
        "stale",
    ),
    "axis": Sample("matplotlib", _AXES + "x = ax.xaxis", "x.tick_top()", _DRAW, "stale minorTicks"),
    "line": Sample("matplotlib", _AXES + "(x,) = ax.plot([1, 2])", "", _DRAW, "stale"),
    "text": Sample("matplotlib", _AXES + "x = ax.text(0, 0, 't')", "", _DRAW, "stale"),
    "bar": Sample("matplotlib", _AXES + "(x,) = ax.bar([1], [2])", "", _DRAW, "stale"),
    "scatter": Sample(
        "matplotlib", _AXES + "x = ax.scatter([1, 2], [2, 3])", "", _DRAW, "stale colorbar"
    ),
    "picture": Sample(
        "matplotlib", _AXES + "x = ax.imshow([[1., 2]])", "", _DRAW, "stale colorbar"
    ),
    "legend": Sample(
        "matplotlib",
        _AXES + "ax.plot([1], label='l')\nx = ax.legend()",
        "",
        _DRAW,
        "stale set_default_handler_map",
    ),
    "lone line": Sample(
        "matplotlib",
        "from matplotlib.lines import Line2D\nx = Line2D([1], [2])",
        "",
        "",
        "stale axes",
    ),
    "colour bar": Sample(
        "matplotlib",
        _AXES + "x = fig.colorbar(ax.imshow([[1., 2]]))",
        "x.set_label('l')",
        _DRAW,
        "stale",
    ),
    "colour map": Sample(
        "matplotlib",
        "import matplotlib\nx = matplotlib.colormaps['viridis'].copy()",
        "x.set_bad('red')\nx.set_over('red')",
        "x(0.5)",
    ),
    "norm": Sample(
        "matplotlib", "import matplotlib.colors as c\nx = c.PowerNorm(2, 0, 1)", "", "x(0.5)"
    ),
    "formatter": Sample(
        "matplotlib",
        _AXES + "from matplotlib.ticker import ScalarFormatter\nx = ScalarFormatter()",
        "x.set_scientific(False)\nx.set_powerlimits((0, 0))",
        "ax.xaxis.set_major_formatter(x); " + _DRAW,
        "offset format orderOfMagnitude locs",
    ),
    "locator": Sample(
        "matplotlib",
        _AXES + "from matplotlib.ticker import MaxNLocator\nx = MaxNLocator(3)",
        "x.set_params(integer=True)",
        "ax.xaxis.set_major_locator(x); " + _DRAW,
    ),
    "transform": Sample(
        "matplotlib",
        "from matplotlib.transforms import Affine2D\nx = Affine2D()",
        "x.rotate(1)",
        "x.inverted(); x.transform([1, 2])",
    ),
    "grid": Sample(
        "matplotlib",
        _AXES + "x = fig.add_gridspec(2, 2)",
        "x.update(wspace=0)",
        "fig.add_subplot(x[0])",
    ),
    "sparse": Sample(
        "scipy",
        "import scipy.sparse\nx = scipy.sparse.csr_array([[1., 0], [0, 2]])",
        "x.setdiag(5)\nx.resize(3, 3)",
        "x.sum(); x.max()",
        "has_sorted_indices has_canonical_format",
    ),
    "distribution": Sample(
        "scipy",
        "import scipy.stats\nx = scipy.stats.gamma(2).dist",
        "x.random_state = 1",
        "x.stats(2)",
    ),
    "estimator": Sample(
        "sklearn",
        _XY
        + "from sklearn.tree import DecisionTreeClassifier\nx = DecisionTreeClassifier().fit(X, y)",
        "x.fit(X, 1 - y)\nx.set_params(max_depth=1)",
        "x.predict(X)",
    ),
    "model": Sample(
        "statsmodels", _OLS + "x = model", "", "x.fit()", "rank df_model df_resid pinv_wexog"
    ),
    "results": Sample(
        "statsmodels", _OLS + "x = model.fit()._results", "", "x.summary()", "normalized_cov_params"
    ),
    "booster": Sample(
        "xgboost",
        _XY + "import xgboost\ndata = xgboost.DMatrix(X, y)\nx = xgboost.train({}, data, 1)",
        "x.set_attr(k='v')\nx.update(data, 1)\nx.set_param('eta', 0.9)",
        "x.predict(data)",
    ),
    "matrix": Sample(
        "xgboost",
        _XY + "import xgboost\nx = xgboost.DMatrix(X, y)",
        "x.set_label(1 - y)\nx.set_weight(y + 1)\nx.set_group([10, 10])\nx.feature_names = ['a', 'b']",
        "xgboost.train({}, x, 1)",
    ),
    "light booster": Sample(
        "lightgbm",
        _XY + "import lightgbm\noptions = {'verbose': -1, 'min_data': 1}\n"
        "x = lightgbm.train(options, lightgbm.Dataset(X, y), 1, keep_training_booster=True)",
        "x.update()\nx.set_leaf_output(0, 0, 9.)\nx.reset_parameter({'learning_rate': 0.9})",
        "x.predict(X)",
        "train_set",
    ),
    "light data": Sample(
        "lightgbm",
        _XY + "import lightgbm\nx = lightgbm.Dataset(X, y)",
        "x.set_label(1 - y)\nx.set_init_score(y)\nx.set_feature_name(['a', 'b'])",
        "lightgbm.train({'verbose': -1}, x, 1)",
    ),
    "cat": Sample(
        "catboost",
        _XY + "import catboost\nx = catboost.CatBoostClassifier(2, verbose=0).fit(X, y)",
        "x.set_feature_names(['a', 'b'])\nx.set_scale_and_bias(2., [1.])\nx.set_probability_threshold(0.9)",
        "x.predict(X)",
    ),
    "pool": Sample(
        "catboost",
        _XY + "import catboost\nx = catboost.Pool(X, y)",
        "x.set_weight(y + 1.)",  # the setters that only a kernel's hooks see are in tests/cases
        "catboost.CatBoostClassifier(1, verbose=0).fit(x)",
    ),
    "tensor": Sample(
        "torch", "import torch\nx = torch.ones(2)", "x.add_(1)\nx.requires_grad_()", "x.sum()"
    ),
    "module": Sample(
        "torch",
        "import torch\nx = torch.nn.Linear(2, 2)",
        "x.eval()\nx.register_forward_hook(print)\nx.requires_grad_(False)",
        "x(torch.ones(2))",
    ),
    "optimizer": Sample(
        "torch",
        "import torch\nx = torch.optim.SGD([torch.ones(1, requires_grad=True)], 0.1)",
        "x.param_groups[0]['lr'] = 1\nx.register_step_pre_hook(print)",
        "x.state_dict()",
    ),
    "layer": Sample(
        "keras",
        "import keras, numpy as np\nx = keras.layers.Dense(2)\nx.build((1, 2))",
        "x.activation = keras.activations.relu\nx.set_weights([w + 1 for w in x.get_weights()])\n"
        "x.add_loss(keras.ops.ones(()))",
        "x(np.ones((1, 2)))",
    ),
    "polars frame": Sample(
        "polars",
        "import polars\nx = polars.DataFrame({'a': [1]})",
        "x.columns = ['b']\nx.extend(x)",
        "x.sum()",
    ),
    "polars series": Sample(
        "polars", "import polars\nx = polars.Series([2, 1])", "x.scatter(0, 5)", "x.sum()"
    ),
    "arrow array": Sample(
        "pyarrow",
        "import numpy, pyarrow\nnumbers = numpy.arange(3)\nx = pyarrow.array(numbers)",
        "numbers[0] = 9",
        "x.to_pylist()",
    ),
    "graph": Sample(
        "networkx",
        "import networkx\nx = networkx.DiGraph([(0, 1)])",
        "x.add_edge(1, 0)\nx.nodes[0]['k'] = 1\nx.note = 1",
        "x.edges; x.degree; networkx.pagerank(x)",
        "adj",
    ),
    "data array": Sample(
        "xarray",
        "import xarray\nx = xarray.DataArray([1.], {'t': [0]})",
        "x.attrs['k'] = 1",
        "x.sel(t=0)",
        "set_close",
    ),
    "data set": Sample(
        "xarray",
        "import xarray\nx = xarray.Dataset({'a': ('t', [1.])})",
        "x['b'] = 1\nx.encoding['k'] = 1",
        "x.mean(); x['a']",
        "set_close",
    ),
    "chart": Sample("plotly", _GRAPH + "x = fig", "x.update_layout(title='t')", "x.to_json()"),
    "chart's part": Sample(
        "plotly", _GRAPH + "x = fig.data[0]", "x.marker.color = 'red'", "x.marker"
    ),
    "slider": Sample(
        "ipywidgets",
        "import ipywidgets\nx = ipywidgets.IntSlider()",
        "x.value = 3\nx.layout.width = '1px'\nx.observe(print)\nx.add_class('c')",
        "x.get_state()",
        "add_traits",
    ),
    "compiled": Sample(
        "numba",
        "import numba\nx = numba.njit(lambda n: n + 1)",
        "x.py_func = lambda n: n",
        "x(1)",
        "overloads func_code targetctx typingctx",
    ),
    "engine": Sample(
        "sqlalchemy",
        _ENGINE + "x = engine",
        "x.update_execution_options(k=1)",
        "x.connect().close()",
    ),
    "session": Sample(
        "sqlalchemy",
        _ENGINE + "x = sa.orm.Session(engine)",
        "x.info['k'] = 1",
        "x.execute(sa.select(1))",
    ),
    "table": Sample(
        "sqlalchemy",
        _ENGINE + "x = sa.Table('t', sa.MetaData(), sa.Column('a', sa.Integer))",
        "x.append_column(sa.Column('b', sa.Integer))",
        "x.create(engine); str(x.select())",
    ),
    "session maker": Sample(
        "sqlalchemy", _ENGINE + "x = sa.orm.sessionmaker()", "x.configure(bind=engine)", "x()"
    ),
    "connection": Sample(
        "sqlite3", "import sqlite3\nx = sqlite3.connect(':memory:')", "x.row_factory = sqlite3.Row"
    ),
    "cursor": Sample("sqlite3", "import sqlite3\nx = sqlite3.connect(':memory:').cursor()"),
    "duck": Sample("duckdb", "import duckdb\nx = duckdb.connect()", "", "x.sql('select 1')"),
    "hdf5": Sample("h5py", "import h5py\nx = h5py.File('a.h5', 'w')", "x.close()"),
    "symbol": Sample(
        "sympy",
        "import sympy\nx = [sympy.Symbol('s')]",
        "x[0].name = 't'",
        "x[0].is_real; hash(x[0])",
    ),
    "design": Sample(
        "patsy",
        _FRAME + "import patsy\nx = patsy.EvalEnvironment([{}])",
        "x.flags = 1",
        "x.eval('1')",
    ),
    "mapping": Sample(
        "formulaic",
        "from formulaic.utils.layered_mapping import LayeredMapping\nx = LayeredMapping({})",
        "x['k'] = 1",
        "x.get('k')",
    ),
}
