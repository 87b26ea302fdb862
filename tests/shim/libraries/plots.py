"""One of each common kind of matplotlib plot, as code that draws on `fig` or `ax`."""

SET_UP = """
import datetime, io
import matplotlib as mpl, matplotlib.patheffects, numpy as np
from matplotlib.figure import Figure
fig = Figure((3, 2), 40, layout=layout)
ax = fig.subplots()
x = np.arange(1., 5)
grid = np.outer(x, x)
"""

PLOTS = {
    "line": "ax.plot(x, x, 'o--', label='l'); ax.legend(title='t'); ax.grid()\n"
    "ax.set(title='t', xlabel='x', ylabel='y'); fig.suptitle('s'); fig.supxlabel('u')",
    "scatter": "fig.colorbar(ax.scatter(x, x, x * 9, x), label='c', extend='both')",
    "bar": "ax.bar_label(ax.bar(list('abcd'), x, yerr=x, hatch='/', label='l')); fig.legend()",
    "image": "fig.colorbar(ax.imshow(grid, norm='log'), orientation='horizontal')",
    "mesh": "ax.pcolormesh(grid); ax.hexbin(x, x, gridsize=2)",
    "contour": "fig.colorbar(ax.contourf(grid)); ax.clabel(ax.contour(grid, 2))",
    "pie": "ax.pie(x, labels=list('abcd'), autopct='%d', shadow=True)",
    "box": "ax.boxplot(grid[:, :1]); ax.violinplot(grid[:, 1:2])",
    "area": "ax.fill(x, x % 2); ax.fill_between(x, x); ax.stairs(x); ax.vlines(x, 0, 1)\n"
    "ax.axhline(1); ax.axvspan(1, 2); ax.axline((0, 0), slope=1)",
    "shapes": "ax.add_patch(mpl.patches.Circle((.5, .5), .2)); ax.arrow(0, 0, .5, .5)\n"
    "ax.add_patch(mpl.patches.FancyBboxPatch((.2, .2), .1, .1))",
    "notes": "ax.annotate('a', (.2, .2), (.7, .7), arrowprops={'arrowstyle': '->'}, bbox={})\n"
    "ax.annotate('b', (.2, .8), (5, 5), textcoords='offset points', arrowprops={})\n"
    "ax.text(.5, .5, '$x^2$', path_effects=[mpl.patheffects.withStroke(linewidth=3)])",
    "table": "ax.table([['a', 'b']], loc='center')",
    "arrows": "ax.quiverkey(ax.quiver(x, x), .5, .5, 1, 'k')",
    "scales": "ax.loglog(x, x * 1e6); ax.twinx().plot(x, x + 1e9); ax.secondary_xaxis('top')",
    "dates": "ax.plot([datetime.date(2020, 1, day) for day in (1, 9)], [1, 2]); fig.autofmt_xdate()\n"
    "ax.yaxis.set_major_formatter(lambda value, place: f'{value}!'); ax.minorticks_on()",
    "inset": "ax.indicate_inset_zoom(ax.inset_axes((.5, .5, .4, .4)))",
    "polar": "ax.remove(); ax = fig.add_subplot(projection='polar'); ax.plot(x, x)",
    "space": "ax.remove(); ax = fig.add_subplot(projection='3d'); ax.plot(x, x, x)\n"
    "ax.scatter(x, x, x); ax.plot_surface(grid, grid.T, grid); ax.text(1, 1, 1, 't')",
    "subfigures": "ax.remove(); part = fig.subfigures(1, 2)[0]; part.suptitle('s')\n"
    "ax, _ = part.subplots(2, sharex=True); ax.plot(x)",
}
