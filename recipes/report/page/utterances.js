"use strict";
// Users' text only ever reaches the page through textContent, and only one screenful is built.
const PAGE = 20;
const data = JSON.parse(document.getElementById("data").textContent);
const [search, order, found, list, more] = ["search", "order", "found", "list", "more"].map((id) =>
  document.getElementById(id),
);
const ORDERS = {
  errors: (a, b) => b.errors - a.errors,
  gain: (a, b) => a.errors - a.alone - (b.errors - b.alone),
  loss: (a, b) => b.errors - b.alone - (a.errors - a.alone),
  id: (a, b) => (a.id < b.id ? -1 : 1),
};
let matches = [];

const fold = (text) => text.normalize("NFC").toLowerCase();
const spell = (ids) => ids.map((id) => data.words[id]).join(" ");

function add(parent, tag, text = "", kind = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  if (kind) element.className = kind;
  return element;
}

function searchable(utterance) {
  // A cell alternates word ids and posteriors, the likeliest word first.
  const heard = utterance.rows.map((row) => spell((row ?? []).map((cell) => cell[0]).filter(Boolean)));
  return fold([utterance.id, spell(utterance.said), spell(utterance.chosen), ...heard].join("\n"));
}

function drawErrors(parent, utterance) {
  let [said, chosen] = [0, 0];
  for (const step of utterance.steps) {
    if (step === "S" || step === "I") {
      add(parent, "del", data.words[utterance.chosen[chosen]]);
      parent.append(" ");
    }
    if (step === "C") parent.append(data.words[utterance.said[said]]);
    else if (step !== "I") add(parent, "ins", data.words[utterance.said[said]]);
    parent.append(" ");
    if (step !== "I") said += 1;
    if (step !== "D") chosen += 1;
  }
}

function drawNetworks(parent, utterance) {
  const table = add(add(parent, "div", "", "scrolls"), "table", "", "network");
  const top = add(table, "tr");
  add(top, "th", "Reference");
  for (const word of utterance.truth) add(top, "td", data.words[word] || "–");
  utterance.rows.forEach((cells, index) => {
    const row = add(table, "tr");
    add(row, "th", data.rows[index]).title = data.rows[index];
    if (!cells) add(row, "td", "no output").colSpan = Math.max(utterance.truth.length, 1);
    (cells ?? []).forEach((cell, slot) => {
      const right = cell[0] === utterance.truth[slot];
      const box = add(row, "td", "", right ? (cell[0] ? "right" : "") : "wrong");
      for (let k = 0; k < cell.length; k += 2) {
        add(add(box, "div", `${data.words[cell[k]] || "–"} `), "small", cell[k + 1]);
      }
    });
  });
}

function showMore() {
  for (const utterance of matches.slice(list.children.length, list.children.length + PAGE)) {
    const item = add(list, "details");
    const summary = add(item, "summary");
    const errors = `${utterance.errors} error${utterance.errors === 1 ? "" : "s"}`;
    add(summary, "b", utterance.id);
    add(summary, "small", `${errors}; ${data.baseline} alone: ${utterance.alone}`);
    drawErrors(add(summary, "span"), utterance);
    item.addEventListener("toggle", () => drawNetworks(item, utterance), { once: true });
  }
  more.hidden = list.children.length >= matches.length;
}

function update() {
  const wanted = fold(search.value).trim().replace(/\s+/g, " ");
  matches = data.utterances.filter((u) => !wanted || (u.text ??= searchable(u)).includes(wanted));
  matches.sort(ORDERS[order.value]);
  found.textContent = `${matches.length} of ${data.utterances.length} utterances`;
  list.replaceChildren();
  showMore();
}

search.addEventListener("input", update);
order.addEventListener("change", update);
more.addEventListener("click", showMore);
update();
