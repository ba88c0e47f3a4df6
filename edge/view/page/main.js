// Ties the feed to the panels.
import { HealthBar } from "./health.js";
import { List } from "./list.js";
import { drawMap } from "./map.js";
import { Passes } from "./passes.js";
import { Waterfall } from "./waterfall.js";

const byId = (id) => document.getElementById(id);
const passes = new Passes(), healthBar = new HealthBar(), waterfall = new Waterfall(byId("waterfall"), redraw);
const options = new Map();
let shown = null, pinned = false, selected = null, drawing = false, events;

const list = new List(byId("list"), (detection) => {
  selected = detection;
  pinned = true;
  waterfall.centreOn((detection.box[1] + detection.box[3]) / 2);
  redraw();
});

function show(pass) {
  [shown, selected, waterfall.bottomRow] = [pass, null, null];
}

function drawStreams() {
  for (const [pass, option] of options) {
    if (passes.all.includes(pass) || pass === shown) continue;
    option.remove();
    options.delete(pass);
  }
  for (const pass of passes.all.filter((each) => !options.has(each))) {
    options.set(pass, byId("stream").appendChild(new Option(pass.take ? `${pass.name} (take ${pass.take})` : pass.name)));
  }
  if (options.has(shown) && document.activeElement !== byId("stream")) options.get(shown).selected = true;
}

function redraw() {
  if (drawing) return;
  drawing = true;
  requestAnimationFrame(() => {
    drawing = false;
    drawStreams();
    waterfall.draw(shown, selected);
    drawMap(byId("map"), shown, selected);
    list.draw(shown, selected);
    byId("count").textContent = shown?.count ?? 0;
    byId("follow").setAttribute("aria-pressed", waterfall.bottomRow === null && !pinned);
  });
}

function connect() {
  events = new EventSource("events");
  events.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.topic === "health" || message.topic === "gap") return healthBar.add(message);
    const pass = passes.add(message);
    if (pass !== shown && (!shown || (shown.isOver && !pinned))) show(pass);
    redraw();
  };
}

byId("stream").onchange = ({ target }) => {
  show([...options].find(([, option]) => option.selected)[0]);
  pinned = true;
  target.blur();
  redraw();
};
byId("follow").onclick = () => {
  pinned = false;
  show(shown?.isOver ? passes.all.at(-1) : shown);
  redraw();
};
addEventListener("resize", redraw);
setInterval(() => {
  // The browser retries a dropped connection by itself, but gives up on a bad answer.
  if (events.readyState === EventSource.CLOSED) connect();
  healthBar.draw(events.readyState === EventSource.OPEN);
}, 250);
connect();
redraw();
