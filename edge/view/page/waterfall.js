// The imagery of one pass, newest rows at the bottom, with its boxes and the state of its rows.
import { begin, colour, label, roundStep } from "./canvas.js";

const GUTTER = 72;

export class Waterfall {
  // The row at the bottom edge, or null to follow the sensor.
  bottomRow = null;

  constructor(canvas, redraw) {
    Object.assign(this, { canvas, redraw, pictures: new Map(), scale: 1, shownRow: 0 });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.bottomRow = this.shownRow + event.deltaY / this.scale;
      redraw();
    });
  }

  centreOn(row) {
    this.bottomRow = row + this.canvas.clientHeight / 2 / this.scale;
  }

  draw(pass, selected) {
    const { pen, width, height } = begin(this.canvas);
    if (!pass) return label(pen, "No rows yet", width / 2, height / 2, "dim", "center");
    const scale = (this.scale = Math.min((width - GUTTER) / Math.max(pass.cols, 256), 4));
    if (this.bottomRow > pass.endRow + height / scale / 2) this.bottomRow = null;
    this.shownRow = Math.max(this.bottomRow ?? pass.endRow, height / scale);
    const topRow = this.shownRow - height / scale;
    const y = (row) => (row - topRow) * scale;
    const inView = (first, end) => end > topRow && first < this.shownRow;

    // Only the pictures in view stay decoded.
    const shown = pass.quicklooks.filter(({ rows }) => inView(...rows));
    this.pictures = new Map(shown.map((quicklook) => [quicklook, this.pictures.get(quicklook) ?? this.decode(quicklook)]));
    for (const [{ rows, cols }, picture] of this.pictures) {
      const top = Math.round(y(rows[0]));
      if (picture.naturalWidth) pen.drawImage(picture, GUTTER, top, cols * scale, Math.round(y(rows[1])) - top);
    }
    if (!shown.length) {
      const why = pass.quicklooks.length ? "No imagery is kept for these rows" : "No imagery: start the daemon with --quicklook 1024";
      label(pen, why, (width + GUTTER) / 2, height / 2, "dim", "center");
    }
    for (const range of pass.ranges.filter(({ rows }) => inView(...rows))) {
      const top = Math.max(y(range.rows[0]), 0);
      drawRange(pen, range, top, Math.max(Math.min(y(range.rows[1]), height) - top, 2), width);
    }
    const step = roundStep(70 / scale);
    for (let row = Math.ceil(topRow / step + 0.1) * step; row < this.shownRow; row += step) label(pen, String(row), GUTTER - 14, y(row), "dim", "right");
    for (const detection of pass.detections.filter(({ box }) => inView(box[1], box[3]))) {
      const [x0, y0, x1, y1] = detection.box, name = detection === selected ? "text" : "target";
      pen.strokeStyle = colour(name);
      pen.lineWidth = detection === selected ? 2.5 : 1.25;
      pen.strokeRect(GUTTER + x0 * scale - 4, y(y0) - 4, (x1 - x0) * scale + 8, (y1 - y0) * scale + 8);
      label(pen, String(detection.id), GUTTER + x0 * scale - 4, y(y0) - 12, name);
    }
  }

  decode({ jpeg }) {
    return Object.assign(new Image(), { onload: this.redraw, src: `data:image/jpeg;base64,${jpeg}` });
  }
}

function drawRange(pen, { rows, state }, top, height, width) {
  pen.fillStyle = pen.strokeStyle = colour(state);
  pen.fillRect(GUTTER - 8, top, 5, height);
  if (state === "searched") return;
  pen.save();
  pen.beginPath();
  pen.rect(GUTTER, top, width, height);
  pen.clip();
  pen.globalAlpha = 0.18;
  pen.fill();
  // Hatched as well as coloured, for eyes that do not tell red from amber.
  pen.globalAlpha = 0.5;
  pen.lineWidth = 1;
  pen.beginPath();
  for (let x = -height; state === "lost" && x < width; x += 14) {
    pen.moveTo(x, top + height);
    pen.lineTo(x + height, top);
  }
  pen.stroke();
  pen.restore();
  label(pen, `${state.toUpperCase()}  rows ${rows[0]} to ${rows[1]}`, GUTTER + 10, top + Math.min(height / 2, 14), state);
}
