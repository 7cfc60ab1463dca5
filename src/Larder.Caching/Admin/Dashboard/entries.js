import { call } from "./api.js";
import { find, make, update } from "./dom.js";
import * as format from "./format.js";
import { purgeFrom } from "./purge.js";

const pageSize = 25;
const table = find("#entries"), rows = table.tBodies[0], note = find("#entries-note"), more = find("#more-entries"), search = find("#search"), details = find("#details");
let next = null, loading = null, typing = 0;

export const listsNothing = () => rows.children.length === 0 && !loading && !search.value && !find("#state").value;

/** Lists the first page that the filters give or, with a cursor, adds the next. */
export async function loadEntries(cursor = "") {
  loading?.abort();
  const { signal } = loading = new AbortController();
  const filters = { search: search.value.trim(), state: find("#state").value };
  let wanted = pageSize, replaces = !cursor;
  try {
    // In a large cache, a search answers with short pages while it reads on.
    do {
      const page = await call(`entries?${new URLSearchParams({ ...filters, limit: wanted, cursor })}`, { signal });
      signal.throwIfAborted();
      rows[replaces ? "replaceChildren" : "append"](...page.entries.map(row));
      [wanted, replaces, cursor] = [wanted - page.entries.length, false, page.next];
      table.hidden = rows.children.length === 0;
      update(note, "Searching…");
    } while (cursor && wanted > 0);

    next = cursor;
    more.hidden = !next;
    update(note, !table.hidden ? `${next ? "The first " : ""}${format.counted(rows.children.length, "entry", "entries")}`
      : filters.search || filters.state ? "No entry matches. If a URL is never stored, its reason is under “Why requests miss”."
        : "The cache is empty. A response shows here once it has been stored.");
  } catch (error) {
    if (!signal.aborted) {
      update(note, error.message);
    }
  } finally {
    loading = signal.aborted ? loading : null;
  }
}

function row(entry) {
  const open = make("button", { type: "button", class: "url", "aria-haspopup": "dialog" }, entry.url);
  open.onclick = () => showDetails(entry);
  return make("tr", {},
    make("td", {}, open, entry.variant.map(({ name, value }) => make("span", { class: "muted variant" }, `${name}: ${value}`))),
    make("td", { class: "wide" }, entry.status),
    make("td", {}, state(entry)),
    make("td", { class: "wide number" }, format.span(entry.age)),
    make("td", { class: "number" }, format.bytes(entry.held)));
}

const state = entry => make("span", { class: `pill ${entry.state}` }, entry.state === "invalidated" ? "marked stale" : entry.state);

function showDetails(entry) {
  const list = (kind, pairs) => make("dl", { class: kind }, pairs.filter(Boolean).map(([name, ...value]) => [make("dt", {}, name), make("dd", {}, value)]));
  const headers = (title, lines) => lines.length > 0 && [make("h3", {}, title), list("url", lines.map(({ name, value }) => [name, value]))];
  const left = entry.ttl < 0 ? ` for ${format.span(-entry.ttl)}` : entry.state === "fresh" && ` for ${format.span(entry.ttl)} more`;
  update(find("#details-title"), entry.url);
  update(find("#details-body"),
    list("", [
      ["State", state(entry), left],
      ["Status", entry.status],
      ["Stored", format.moment(entry.stored)],
      ["Body", format.bytes(entry.held), entry.length > entry.held && ` of ${format.bytes(entry.length)}`, `, taking ${format.bytes(entry.diskSize)} on disk`],
      entry.tags.length > 0 && ["Tags", entry.tags.map(tag => [make("code", {}, tag), " "])],
      ["File", make("span", { class: "url" }, entry.file)],
    ]),
    headers("Stored for requests with", entry.variant),
    headers("Response headers", entry.headers),
    entry.variant.length > 0 && make("p", { class: "muted" }, "A purge takes every variant of this URL."));
  find("#purge-entry").onclick = () => purgeFrom(details, { key: entry.key }, search);
  find("#stale-entry").onclick = () => purgeFrom(details, { key: entry.key, soft: true }, search);
  update(details.querySelector(".error"));
  details.showModal();
}

search.oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(loadEntries, 200);
};
find("#state").onchange = () => loadEntries();
find("#filter").onsubmit = event => {
  event.preventDefault();
  clearTimeout(typing);
  loadEntries();
};
more.onclick = async () => {
  const shown = rows.children.length;
  await loadEntries(next);
  rows.children[shown]?.querySelector("button").focus();
};
document.addEventListener("keydown", event => {
  if (event.key === "/" && !event.ctrlKey && !event.metaKey && event.target !== search && !find("dialog[open]")) {
    event.preventDefault();
    search.focus();
  }
});
