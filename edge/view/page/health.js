// The header. Old figures must never pass for live ones.

const SILENT_MS = 3500, GAP_SHOWN_MS = 60000;
const byId = (id) => document.getElementById(id);

export class HealthBar {
  health = null;
  heardAt = -Infinity;
  gap = { text: "", until: 0 };

  add(message) {
    if (message.topic === "health") Object.assign(this, { health: message, heardAt: performance.now() });
    else this.gap = { text: `${message.seqs[1] - message.seqs[0]} messages never reached this page`, until: performance.now() + GAP_SHOWN_MS };
  }

  draw(connected) {
    const { health } = this, live = connected && performance.now() - this.heardAt < SILENT_MS;
    const alarms = [...(health?.alarms ?? []), ...(performance.now() < this.gap.until ? [this.gap.text] : [])];
    let state = ["Watching", "good"];
    if (!connected) state = ["Viewer offline", ""];
    else if (!live) state = ["No link", ""];
    else if (alarms.length) state = ["Alarm", ""];
    else if (health.active_profile !== health.profile) state = ["Degraded", "degraded"];
    else if (!health.streams && !health.input_mpx_s) state = ["Sensor quiet", "degraded"];
    [byId("state").textContent, byId("state").className] = state;
    document.querySelector("dl").classList.toggle("stale", !live);
    if (byId("alarms").textContent !== alarms.join("")) {
      byId("alarms").replaceChildren(...alarms.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
    }
    if (!health) return;
    const figures = {
      "input-rate": health.input_mpx_s.toFixed(1),
      "search-rate": health.searched_mpx_s.toFixed(1),
      latency: health.latency_ms?.toFixed(0) ?? "–",
      queue: ((100 * health.queue_bytes) / health.queue_limit_bytes).toFixed(0),
      degraded: health.rows.degraded,
      lost: health.rows.lost,
      profile: health.active_profile,
      backend: health.backend,
      model: health.model?.split("@")[0] ?? "none",
    };
    for (const [id, text] of Object.entries(figures)) byId(id).textContent = text;
    for (const id of ["degraded", "lost"]) byId(id).className = health.rows[id] ? "some" : "";
    byId("backend").title = health.fallback ?? "";
  }
}
