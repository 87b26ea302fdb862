// The FlowBook extension. It reports the notebook's cells and draws the kernel's verdicts.
//
// This file is the module-federation container that JupyterLab loads, written out so that there
// is no build step. Browsers cache it by name: when it changes, raise the number in its name.
(() => {
  "use strict";

  const KEY = "flowbook_live";
  const VERSION = 1;
  const SETTLE_MS = 700; // an edit is reported once typing has paused for this long

  const STYLE = `
    .jp-Cell[data-flowbook="stale"] { --flowbook: 230 180 0; }
    .jp-Cell[data-flowbook="violation"] { --flowbook: 225 45 45; }
    .jp-Cell[data-flowbook="note"] { --flowbook: 130 130 130; }
    .jp-Cell[data-flowbook]:not([data-flowbook="note"]) .jp-InputArea-editor,
    .jp-Cell[data-flowbook]:not([data-flowbook="note"]) .cm-editor {
      background: rgb(var(--flowbook) / 14%); border-color: rgb(var(--flowbook));
    }
    .flowbook-mark {
      margin: 4px 0 0 calc(var(--jp-cell-prompt-width) + var(--jp-cell-collapser-width));
      padding: 3px 10px; border-left: 4px solid rgb(var(--flowbook));
      background: rgb(var(--flowbook) / 20%); color: var(--jp-content-font-color0);
      font: var(--jp-ui-font-size1) / 1.5 var(--jp-ui-font-family);
    }
    .flowbook-mark code { font: var(--jp-code-font-size) var(--jp-code-font-family); }
    .flowbook-help { color: var(--jp-content-font-color1); }
    .flowbook-button { align-items: center; }
  `;

  function line(text, className = "") {
    const row = Object.assign(document.createElement("div"), { className });
    text.split("`").forEach((part, n) =>
      row.append(n % 2 ? Object.assign(document.createElement("code"), { textContent: part }) : part));
    return row;
  }

  // The link between one notebook and its kernel.
  class Link {
    constructor(panel, onVerdicts) {
      this.panel = panel;
      this.onVerdicts = onVerdicts;
      this.enforce = null; // until the user chooses, the kernel's mode stands
      this.verdicts = null;
      const session = panel.sessionContext;
      session.kernelChanged.connect(() => this.attach());
      session.statusChanged.connect((_, status) => {
        if (["restarting", "autorestarting", "dead"].includes(status)) this.forget();
        else if (status === "idle" && this.sent === null) this.report();
      });
      panel.context.ready.then(() => {
        panel.model.contentChanged.connect(() => this.reportSoon());
        panel.model.cells.changed.connect(() => this.reportSoon(0));
        panel.context.pathChanged.connect(() => this.report());
        this.attach();
      });
    }

    get kernel() {
      const kernel = this.panel.sessionContext.session?.kernel;
      return kernel?.name === "flowbook" && this.panel.context.isReady ? kernel : null;
    }

    attach() {
      this.forget();
      this.kernel?.anyMessage.connect(this.receive, this);
      this.report();
    }

    forget() {
      this.sent = null;
      this.show(null);
    }

    receive(kernel, { msg, direction }) {
      if (kernel === this.kernel && direction === "recv" && msg.metadata?.[KEY]) {
        this.enforce ??= msg.metadata[KEY].enforce;
        this.show(msg.metadata[KEY]);
      }
    }

    reportSoon(delay = SETTLE_MS) {
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.report(), delay);
    }

    // Resolves when the kernel has answered this report, and all that was sent before it.
    report(evenIfSame = false) {
      const { kernel, panel } = this;
      if (!kernel || panel.isDisposed) return Promise.resolve();
      const cells = [...panel.model.cells]
        .map((cell, n) => ({ cell, number: n + 1 }))
        .filter(({ cell }) => cell.type === "code")
        .map(({ cell, number }) =>
          ({ id: cell.id, number, source: cell.sharedModel.getSource(), tags: cell.getMetadata("tags") }));
      const record = panel.model.getMetadata("flowbook")?.record;
      const state = { version: VERSION, path: panel.context.localPath, enforce: this.enforce, record, cells };
      const text = JSON.stringify(state);
      if (text === this.sent && !evenIfSame) return Promise.resolve();
      this.sent = text;
      const metadata = { [KEY]: { ...state, active: panel.content.activeCell?.model.id } };
      const request = { code: "", silent: true, store_history: false, stop_on_error: false };
      // A failing cell aborts the requests behind it. The next idle status sends this one again.
      return kernel.requestExecute(request, true, metadata).done.then(
        reply => { if (reply.content.status !== "ok") this.sent = null; },
        () => { this.sent = null; });
    }

    show(verdicts) {
      this.verdicts = verdicts;
      for (const cell of this.panel.isDisposed ? [] : this.panel.content.widgets) this.draw(cell);
      this.onVerdicts(this);
    }

    draw(cell) {
      const verdict = this.verdicts?.cells[cell.model.id];
      cell.node.querySelector(":scope > .flowbook-mark")?.remove();
      delete cell.node.dataset.flowbook;
      if (!verdict?.messages.length) return;
      cell.node.dataset.flowbook = ["stale", "violation"].includes(verdict.status) ? verdict.status : "note";
      const input = cell.node.querySelector(":scope > .jp-Cell-inputWrapper");
      if (!input) { // far off screen, and not built yet
        cell.ready.then(() => cell.isDisposed || setTimeout(() => this.draw(cell)));
        return;
      }
      const mark = Object.assign(document.createElement("div"), { className: "flowbook-mark", role: "status" });
      mark.append(...verdict.messages.map(message => line(message)));
      if (verdict.help) mark.append(line(`help: ${verdict.help}`, "flowbook-help"));
      input.after(mark);
    }

    // Runs the first stale cell until there is none, or one fails or is rolled back.
    async runStale(run) {
      const status = cell => this.verdicts?.cells[cell.model.id]?.status;
      const isStale = cell => ["stale", "unrun"].includes(status(cell));
      await this.report(true);
      for (let turns = this.panel.content.widgets.length ** 2; turns > 0; turns--) {
        const cell = this.panel.content.widgets.find(isStale);
        if (!cell) return;
        const succeeded = await run(cell);
        await this.report(true);
        if (!succeeded || isStale(cell) || (this.enforce && status(cell) === "violation")) return;
      }
    }
  }

  function plugin(notebook, apputils) {
    const { INotebookTracker, NotebookActions } = notebook;
    const { ICommandPalette, CommandToolbarButton, Notification } = apputils;

    function activate(app, tracker, palette) {
      document.head.append(Object.assign(document.createElement("style"), { textContent: STYLE }));
      const links = new WeakMap();
      const current = () => links.get(tracker.currentWidget?.content);
      const run = link => cell => {
        link.panel.content.activeCellIndex = link.panel.content.widgets.indexOf(cell);
        link.panel.content.deselectAll();
        return NotebookActions.run(link.panel.content, link.panel.sessionContext);
      };
      const commands = {
        "flowbook:run-stale": {
          title: "Run the Stale Cells",
          button: () => "Run stale",
          execute: link => link.runStale(run(link)),
        },
        "flowbook:toggle-enforce": {
          title: "Enforce the Rules",
          button: link => (link?.verdicts?.enforce ? "Enforcing" : "Observing"),
          isOn: link => Boolean(link.verdicts?.enforce),
          execute: link => { link.enforce = !link.enforce; return link.report(); },
        },
        "flowbook:toggle-recording": {
          title: "Record This Notebook's History",
          button: link => (link?.verdicts?.history ? "Recording" : "Not recording"),
          isOn: link => Boolean(link.verdicts?.history),
          execute: link => {
            link.panel.model.setMetadata("flowbook", { record: !link.verdicts?.history });
            return link.report();
          },
        },
      };
      for (const [id, command] of Object.entries(commands)) {
        app.commands.addCommand(id, {
          label: args => (args.toolbar ? command.button(current()) : `FlowBook: ${command.title}`),
          caption: `FlowBook: ${command.title}`,
          isVisible: () => Boolean(current()?.kernel),
          isEnabled: () => Boolean(current()?.kernel),
          isToggled: args => Boolean(!args.toolbar && current() && command.isOn?.(current())),
          execute: () => current() && command.execute(current()),
        });
        palette?.addItem({ command: id, category: "FlowBook" });
      }

      const refresh = () => Object.keys(commands).forEach(id => app.commands.notifyCommandChanged(id));
      function onVerdicts(link) {
        const problem = link.verdicts?.problem;
        if (problem && problem !== link.problem) Notification.warning(`FlowBook: ${problem}`, { autoClose: false });
        link.problem = problem;
        refresh();
      }
      function connect(panel) {
        links.set(panel.content, new Link(panel, onVerdicts));
        for (const id of Object.keys(commands).reverse()) {
          const button = new CommandToolbarButton({ commands: app.commands, id, args: { toolbar: true } });
          button.addClass("flowbook-button");
          panel.toolbar.insertAfter("cellType", id, button) || panel.toolbar.addItem(id, button);
        }
      }
      tracker.forEach(connect);
      tracker.widgetAdded.connect((_, panel) => connect(panel));
      tracker.currentChanged.connect(refresh);
      // This comes before the cell's own request, so the kernel knows the order when it runs.
      NotebookActions.executionScheduled.connect((_, { notebook }) => links.get(notebook)?.report());
    }

    return {
      id: "flowbook-lab:plugin",
      description: "Draws the FlowBook kernel's verdicts.",
      autoStart: true,
      requires: [INotebookTracker],
      optional: [ICommandPalette],
      activate,
    };
  }

  let shared;
  const load = async name => (await Object.values(shared[name])[0].get())();

  (window._JUPYTERLAB ??= {})["flowbook-lab"] = {
    init(scope) { shared = scope; },
    async get() {
      const modules = await Promise.all(["@jupyterlab/notebook", "@jupyterlab/apputils"].map(load));
      return () => ({ __esModule: true, default: plugin(...modules) });
    },
  };
})();
