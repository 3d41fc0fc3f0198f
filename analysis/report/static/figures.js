// Draws the figures of the report and of the live page. Text goes into the page only as text nodes.
"use strict";

const Figures = (() => {
  const FONT = { family: "Arial, Helvetica, sans-serif", size: 12, color: "#27313b" };
  const AXIS = {
    automargin: true,
    gridcolor: "#edf0f3",
    linecolor: "#8b96a1",
    showline: true,
    ticks: "outside",
    ticklen: 4,
    tickcolor: "#8b96a1",
    title: { standoff: 8, font: { size: 12 } },
    zeroline: false,
    zerolinecolor: "#c9d1d9",
    exponentformat: "none",
  };
  const THEME = {
    layout: {
      font: FONT,
      xaxis: AXIS,
      yaxis: AXIS,
      margin: { l: 62, r: 14, t: 10, b: 44 },
      hovermode: "closest",
      hoverlabel: { bgcolor: "#fff", font: FONT, align: "left" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", tracegroupgap: 0, maxheight: 600, font: { size: 11 } },
    },
  };
  const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };
  const HEIGHT = 290;
  const PAPER_WIDTH = 640;
  const isTouch = matchMedia("(pointer: coarse)").matches;

  function element(tag, className, ...children) {
    const node = document.createElement(tag);
    if (className) node.className = className;
    node.append(...children);
    return node;
  }

  function button(text, action, hint) {
    const node = element("button", "control", text);
    if (hint) node.title = hint;
    node.addEventListener("click", action);
    return node;
  }

  // Plotly takes the legend's room from the plot, so the figure grows by as much.
  function legendHeight({ data, layout }, width) {
    const names = data.filter((trace) => trace.showlegend).map((trace) => trace.name.length);
    if (!layout.showlegend || !names.length) return 0;
    const [room, widths] = [width - 80, names.map((length) => 48 + 5.6 * length)];
    if (widths.reduce((sum, each) => sum + each) <= room) return 26;
    return 8 + 19 * Math.ceil(names.length / Math.max(1, Math.floor(room / Math.max(...widths))));
  }

  function dressed(figure, width) {
    const { data, layout } = structuredClone(figure);
    const height = (layout.height ?? HEIGHT) + legendHeight(figure, width);
    // On a touch screen a drag has to scroll the page.
    return { data, layout: { ...layout, template: THEME, width, height, dragmode: isTouch ? false : "zoom" } };
  }

  async function saveSvg(plot, title) {
    const { data, layout } = dressed(plot.figure, plot.closest(".wide") ? 1.5 * PAPER_WIDTH : PAPER_WIDTH);
    for (const name of Object.keys(layout).filter((key) => /^[xy]axis/.test(key))) {
      if (plot.layout?.[name]?.autorange === false) layout[name].range = plot.layout[name].range;
    }
    data.forEach((trace, place) => (trace.visible = plot.data?.[place]?.visible));
    if ("simulated" in document.documentElement.dataset) {
      const corner = { xref: "paper", yref: "paper", x: 1, y: 0, xanchor: "right", yanchor: "bottom" };
      layout.annotations = [{ ...corner, text: "Simulated data", showarrow: false, font: { size: 10, color: "#86305f" } }];
    }
    const size = { width: layout.width, height: layout.height };
    const svg = await Plotly.toImage({ data, layout }, { format: "svg", imageDataOnly: true, ...size });
    const link = element("a");
    link.href = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
    link.download = `${title.toLowerCase().replace(/[^a-z0-9]+/g, "-").replace(/^-|-$/g, "")}.svg`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  // One figure at a time, those in view first, so that the page answers while the rest are drawn.
  const waiting = new Set();
  let isDrawing = false;

  function distance(plot) {
    const { top, bottom } = plot.getBoundingClientRect();
    return plot.closest("dialog") ? -1 : Math.max(top - innerHeight, -bottom, 0);
  }

  async function drawWaiting() {
    isDrawing = true;
    // The live page shows its numbers before Plotly has arrived.
    if (!window.Plotly) await new Promise((resolve) => document.getElementById("plotly").addEventListener("load", resolve));
    while (waiting.size) {
      await new Promise((resolve) => setTimeout(resolve));
      const [plot] = [...waiting].sort((one, other) => distance(one) - distance(other));
      if (waiting.delete(plot) && plot.clientWidth) await draw(plot).catch(console.error);
    }
    isDrawing = false;
  }

  async function draw(plot) {
    const { data, layout } = dressed(plot.figure, plot.clientWidth);
    const isNew = !plot.data;
    plot.drawnWidth = layout.width;
    plot.style.height = `${layout.height}px`;
    await Plotly.react(plot, data, layout, CONFIG);
    // Printing leaves no time to draw again, so the style sheet scales what is there.
    for (const layer of plot.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${layout.width} ${layout.height}`);
    plot.style.setProperty("--shape", layout.width / layout.height);
    if (isNew) for (const [name, listener] of Object.entries(plot.listeners)) plot.on(name, listener);
    if (!waiting.has(plot)) plot.removeAttribute("aria-busy");
  }

  function show(plot, figure) {
    plot.figure = figure;
    plot.style.height ||= `${(figure.layout.height ?? HEIGHT) + legendHeight(figure, Infinity)}px`;
    plot.setAttribute("aria-busy", "true");
    waiting.add(plot);
    if (!isDrawing) drawWaiting();
  }

  const resizing = new ResizeObserver((changes) => {
    for (const { target } of changes) {
      if (target.figure && target.clientWidth && target.clientWidth !== target.drawnWidth) show(target, target.figure);
    }
  });

  function newPlot(listeners = {}) {
    const plot = Object.assign(element("div", "plot"), { listeners });
    resizing.observe(plot);
    return plot;
  }

  // The view that was last chosen for a title stays when the cell changes or the data grow.
  const chosenViews = new Map();

  function viewControls({ title, views, first }, plot) {
    const labels = views.map((view) => view.label);
    const isFew = views.length === 2 && labels.join("").length < 24;
    const buttons = isFew ? labels.map((label) => button(label, () => choose(label, true))) : [];
    const list = element("select", "control", ...labels.map((label) => new Option(label, label)));
    function choose(label, byUser) {
      if (byUser) chosenViews.set(title, label);
      buttons.forEach((node) => node.setAttribute("aria-pressed", node.textContent === label));
      list.value = label;
      show(plot, views[labels.indexOf(label)].figure);
    }
    list.setAttribute("aria-label", `View of ${title}`);
    list.addEventListener("change", () => choose(list.value, true));
    choose([chosenViews.get(title), first, labels[0]].find((label) => labels.includes(label)));
    return isFew || views.length === 1 ? buttons : [list];
  }

  function saveButton(plot, title) {
    return button("SVG", () => saveSvg(plot, title), "Save this figure");
  }

  function caption(text) {
    // The odd parts are numbers with their units, which stay on one line.
    const parts = text.split(/(\d[\d.,]* (?:°C|%|[mµk]?[AVs]|k?Hz|min|h)(?![a-z]))/);
    return element("p", "caption", ...parts.map((part, place) => (place % 2 ? element("span", "whole", part) : part)));
  }

  function cardNode(card, listeners) {
    const plot = newPlot(listeners);
    const controls = [...viewControls(card, plot), saveButton(plot, card.title)];
    const header = element("header", "", element("h3", "", card.title), ...controls);
    const captions = [card.caption, ...(card.notes ?? [])].filter(Boolean).map(caption);
    return element("figure", card.wide ? "card wide" : "card", header, plot, element("figcaption", "", ...captions));
  }

  function clear(container) {
    for (const plot of container.querySelectorAll(".plot")) {
      waiting.delete(plot);
      resizing.unobserve(plot);
      if (plot.data) Plotly.purge(plot);
    }
    container.replaceChildren();
  }

  function fill(container, cards, listeners) {
    clear(container);
    container.classList.toggle("thirds", cards.length > 4 || cards.length === 3);
    container.append(...cards.map((card) => cardNode(card, listeners)));
  }

  return { element, button, newPlot, show, saveButton, clear, fill };
})();
