// Fills the report with its figures: those of all cells, those of the chosen one, and raw samples on a click.
"use strict";

(() => {
  const chooser = document.getElementById("subject");
  const dialog = document.getElementById("evidence");
  const listeners = { plotly_click: ({ points }) => points[0].customdata && openEvidence(points[0].customdata) };

  // The reverse of packing.py.
  async function figuresOf(number) {
    const packed = atob(document.getElementById(`subject-${number}`).dataset.figures);
    const zipped = new Blob([Uint8Array.from(packed, (character) => character.charCodeAt(0))]).stream();
    const bytes = new Uint8Array(await new Response(zipped.pipeThrough(new DecompressionStream("gzip"))).arrayBuffer());
    const planes = bytes.subarray(bytes.indexOf(10) + 1);
    const words = new Uint32Array(planes.length / 4);
    for (let at = 0, size = words.length, word = 0; at < size; at++) {
      const step = planes[at] | (planes[size + at] << 8) | (planes[2 * size + at] << 16) | (planes[3 * size + at] << 24);
      words[at] = word = (word + step) >>> 0;
    }
    let taken = 0;
    return JSON.parse(new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(10))), (_, value) =>
      value?.dtype ? new Float32Array(words.slice(taken, (taken += value.words)).buffer) : value,
    );
  }

  async function openEvidence(key) {
    const [number, place] = key.split("/");
    const card = (await figuresOf(number)).evidence[place];
    card.views[0].figure.layout.height = Math.max(240, Math.min(420, innerHeight - 300));
    card.notes.push(`From ${card.source}`);
    if (!dialog.open) dialog.showModal();
    Figures.fill(dialog.firstElementChild, [card]);
  }

  async function showSubject() {
    const number = chooser.value;
    const { cards } = await figuresOf(number);
    if (number !== chooser.value) return;
    const parts = document.getElementById(`subject-${number}`).content;
    for (const place of document.querySelectorAll(".own")) {
      const { section } = place.dataset;
      const part = parts.querySelector(`[data-section="${section}"]`)?.cloneNode(true);
      const wasOpen = place.querySelector("details")?.open;
      Figures.clear(place);
      if (part) place.append(part);
      if (wasOpen) place.querySelector("details")?.setAttribute("open", "");
      if (cards[section].length) Figures.fill(place.querySelector(".cards"), cards[section], listeners);
      const isEmpty = !part && !place.previousElementSibling.childElementCount;
      place.parentElement.hidden = document.querySelector(`nav [href="#${section}"]`).hidden = isEmpty;
    }
    document.body.dataset.shown = number;
  }

  document.addEventListener("click", async ({ target }) => {
    if (target === dialog) dialog.close();
    if (target.dataset?.evidence) await openEvidence(target.dataset.evidence);
    if (target.dataset?.subject) {
      chooser.value = target.dataset.subject;
      const section = target.closest("section");
      await showSubject();
      (section.querySelector(".own > *") ?? document.querySelector(".own > *"))?.scrollIntoView();
    }
  });
  chooser.addEventListener("change", showSubject);

  for (const [section, cards] of Object.entries(JSON.parse(document.getElementById("figures").textContent))) {
    if (cards.length) Figures.fill(document.querySelector(`#${section} .together .cards`), cards, listeners);
  }
  if (chooser.length) showSubject();
})();
