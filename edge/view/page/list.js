// The latest detections, newest first. Everything goes in as text, never as markup.
import { degrees } from "./map.js";

const LISTED = 200;

function element(tag, className, textContent = "") {
  return Object.assign(document.createElement(tag), { className, textContent });
}

function row(detection, onSelect) {
  const { id, score, box, lat, lon, time, chip, flags, length_m: length, width_m: width, heading_deg: heading } = detection;
  const item = Object.assign(document.createElement("li"), { tabIndex: 0, onclick: () => onSelect(detection) });
  item.onkeydown = ({ key }) => key === "Enter" && onSelect(detection);
  const bearing = (angle) => String(Math.round(angle) % 360).padStart(3, "0");
  item.append(
    chip ? Object.assign(element("img", "chip"), { alt: "", src: `data:image/jpeg;base64,${chip}` }) : element("div", "chip"),
    element("span", "name", `Target ${id}`),
    element("span", "score", score.toFixed(2)),
    element("span", "", lat === undefined ? `column ${Math.round(box[0])}, row ${Math.round(box[1])}` : `${degrees(lat, "NS", 4)} ${degrees(lon, "EW", 4)}`),
    element("span", "", time === undefined ? "" : `${new Date(time * 1000).toISOString().slice(11, 19)}Z`),
    element("span", "", length === undefined ? "" : `${Math.round(length)} × ${Math.round(width)} m, ${bearing(heading)}° or ${bearing(heading + 180)}°`),
    element("span", "flags", flags.join(" ").replaceAll("_", " ")),
  );
  return item;
}

export class List {
  constructor(list, onSelect) {
    Object.assign(this, { list, onSelect, rows: new Map() });
  }

  // Rows that stay are left alone, so that the focus and the scroll position stay too.
  draw(pass, selected) {
    const wanted = new Set(pass?.detections.slice(-LISTED));
    for (const [detection, item] of this.rows) {
      if (wanted.has(detection)) continue;
      item.remove();
      this.rows.delete(detection);
    }
    for (const detection of wanted) {
      if (!this.rows.has(detection)) this.list.prepend(this.rows.set(detection, row(detection, this.onSelect)).get(detection));
      this.rows.get(detection).classList.toggle("selected", detection === selected);
    }
  }
}
