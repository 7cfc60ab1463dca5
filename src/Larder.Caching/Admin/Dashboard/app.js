import { call } from "./api.js";
import { find } from "./dom.js";
import { listsNothing, loadEntries } from "./entries.js";
import { showHealth, showStats } from "./overview.js";

const period = 2500;
let timer = 0, round = 0;

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  try {
    const stats = await call(`stats?window=${find("#window").value}`);
    if (mine === round) {
      showStats(stats);
    }

    // The list stays still while it is being read, unless there is nothing in it.
    if (listsNothing() && stats.caches.some(cache => cache.entries > 0)) {
      loadEntries();
    }
  } catch (error) {
    showHealth("offline", [`${error.message} These figures are not current.`]);
  }

  if (mine === round && !document.hidden) {
    timer = setTimeout(refresh, period);
  }
}

for (const button of document.querySelectorAll("[data-close]")) {
  button.onclick = () => button.closest("dialog").close();
}
find("#window").onchange = refresh;
document.addEventListener("visibilitychange", () => document.hidden || refresh());
document.addEventListener("purged", () => {
  loadEntries();
  refresh();
});
loadEntries();
refresh();
