"use strict";

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// An arc in the margin from each cell to those that it feeds.
function drawArcs(section) {
  const svg = section.querySelector(".arcs");
  svg.replaceChildren();
  for (const link of section.querySelectorAll(".feeds a")) {
    const [from, to] = [document.getElementById(link.hash.slice(1)), link.closest(".cell")];
    const [start, end] = [from.offsetTop + 22, to.offsetTop + 12];
    const bulge = 84 - Math.min(105, 18 + (end - start) / 9);
    const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
    path.setAttribute("d", `M84 ${start} C${bulge} ${start} ${bulge} ${end} 84 ${end} m-7 -4 l7 4 l-7 4`);
    path.ends = [from, to];
    svg.append(path);
  }
}

function stateAfter(steps, count) {
  const state = { order: [], sources: new Map(), statuses: new Map() };
  for (const step of steps.slice(0, count)) {
    if (step.operation === "delete" || step.operation === "move") {
      state.order.splice(state.order.indexOf(step.cell), 1);
    }
    if (step.operation === "insert" || step.operation === "move") {
      state.order.splice(state.order.indexOf(step.after) + 1, 0, step.cell);
    }
    if (step.source !== null) state.sources.set(step.cell, step.source);
    for (const [cell, status] of Object.entries(step.statuses)) state.statuses.set(cell, status);
  }
  return state;
}

function addStepper(section, steps) {
  const ending = section.querySelector(".cells");
  const past = element("div", { className: "cells past", hidden: true });
  const titles = new Map([...ending.querySelectorAll(".cell")].map(c => [c.dataset.cell, c.querySelector("b").textContent]));
  const title = cell => titles.get(cell) ?? `Cell ${cell} (deleted later)`;
  const first = Math.max(steps.findIndex(step => step.operation !== "insert"), 0);
  const slider = element("input", { type: "range", min: first, max: steps.length, ariaLabel: "Step" });
  const caption = element("output", {});

  function show(count) {
    slider.value = count;
    count = Number(slider.value);
    const step = count > first ? steps[count - 1] : null;
    const effects = step ? [...step.problems, ...step.made_stale.map(cell => `${title(cell)} goes stale`)] : [];
    const what = step ? `${step.operation} ${step.cell === null ? "" : title(step.cell)}` : "the start";
    caption.textContent = `Step ${count - first} of ${steps.length - first}: ${[what, ...effects].join("; ")}`;
    ending.hidden = count < steps.length;
    past.hidden = !ending.hidden;
    if (past.hidden) return drawArcs(section);
    const state = stateAfter(steps, count);
    past.replaceChildren(...state.order.map(cell => {
      const status = state.statuses.get(cell);
      const header = element("header", {}, element("b", {}, title(cell)), element("span", { className: "status" }, status));
      const source = element("pre", { className: "source" }, state.sources.get(cell));
      const box = element("article", { className: cell === step?.cell ? "cell current" : "cell" }, header, source);
      box.dataset.status = status;
      return box;
    }));
  }

  const button = (text, by) => element("button", { onclick: () => show(Number(slider.value) + by) }, text);
  slider.oninput = () => show(slider.value);
  ending.before(element("div", { className: "stepper" }, button("Back", -1), slider, button("Next", 1), caption), past);
  show(steps.length);
}

addEventListener("load", () => {
  for (const frame of document.querySelectorAll("iframe")) {
    frame.style.height = `${frame.contentDocument.body.scrollHeight + 24}px`;
  }
  for (const section of document.querySelectorAll("section")) {
    const steps = JSON.parse(section.dataset.steps);
    if (steps.length) addStepper(section, steps);
    drawArcs(section);
    addEventListener("resize", () => drawArcs(section));
    section.addEventListener("mouseover", event => {
      const cell = event.target.closest(".cell");
      for (const path of section.querySelectorAll(".arcs path")) path.classList.toggle("lit", path.ends.includes(cell));
    });
  }
});
