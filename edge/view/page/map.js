// The footprint and the detections, on a globe seen from straight above the pass. It needs no tiles.
import { begin, colour, label, roundStep } from "./canvas.js";

const RADIUS_KM = 6371, RADIANS = Math.PI / 180, PADDING = 30;

// Kilometres east and north of a centre, which works across the antimeridian and at the poles.
function projection([lat0, lon0]) {
  const sin0 = Math.sin(lat0 * RADIANS), cos0 = Math.cos(lat0 * RADIANS);
  return ([lat, lon]) => {
    const sin = Math.sin(lat * RADIANS), cos = Math.cos(lat * RADIANS), turn = (lon - lon0) * RADIANS;
    return [RADIUS_KM * cos * Math.sin(turn), RADIUS_KM * (cos0 * sin - sin0 * cos * Math.cos(turn))];
  };
}

export function degrees(value, [positive, negative], digits) {
  return `${Math.abs(value).toFixed(digits)}°${value < 0 ? negative : positive}`;
}

export function drawMap(canvas, pass, selected) {
  const { pen, width, height } = begin(canvas);
  const located = pass?.detections.filter(({ lat }) => lat !== undefined) ?? [];
  const places = [...(pass?.footprints.flatMap(({ outline }) => outline) ?? []), ...located.map(({ lat, lon }) => [lat, lon])];
  if (!places.length) return label(pen, "No positions: the strips carry no tie points", width / 2, height / 2, "dim", "center");
  const centre = places[places.length >> 1], project = projection(centre), flat = places.map(project);
  const [[west, east], [south, north]] = [0, 1].map((axis) => [Math.min, Math.max].map((pick) => flat.reduce((most, point) => pick(most, point[axis]), flat[0][axis])));
  const scale = Math.max(Math.min((width - 2 * PADDING) / Math.max(east - west, 1), (height - 2 * PADDING) / Math.max(north - south, 1)), 1e-3);
  const onScreen = (place) => {
    const [x, y] = project(place);
    return [width / 2 + (x - (west + east) / 2) * scale, height / 2 - (y - (south + north) / 2) * scale];
  };
  const trace = (points) => {
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
  };

  drawGraticule(pen, width, height, centre, 1 / (scale * RADIUS_KM * RADIANS), onScreen, trace);
  for (const { outline, state } of pass.footprints) {
    trace(outline.map(onScreen));
    pen.fillStyle = colour(state);
    pen.globalAlpha = state === "searched" ? 0.28 : 0.6;
    pen.fill();
  }
  pen.globalAlpha = 1;
  for (const detection of located) {
    pen.beginPath();
    pen.arc(...onScreen([detection.lat, detection.lon]), detection === selected ? 5 : 2.2, 0, 2 * Math.PI);
    pen.fillStyle = colour(detection === selected ? "text" : "target");
    pen.fill();
  }
  const barKm = roundStep(50 / scale);
  pen.fillStyle = colour("text");
  pen.fillRect(width - 14 - barKm * scale, 26, barKm * scale, 2);
  label(pen, `${+barKm.toPrecision(1)} km`, width - 14, 16, "text", "right");
}

function drawGraticule(pen, width, height, [lat0, lon0], degreesPerPixel, onScreen, trace) {
  const stretch = 1 / Math.max(Math.cos(lat0 * RADIANS), 1e-3), reach = Math.min((width + height) * degreesPerPixel, 80);
  const lats = [Math.max(lat0 - reach, -90), Math.min(lat0 + reach, 90)], lonReach = Math.min(reach * stretch, 180), lons = [lon0 - lonReach, lon0 + lonReach];
  const along = ([low, high]) => Array.from({ length: 201 }, (_, at) => low + ((high - low) * at) / 200);
  const families = [
    { range: lats, step: roundStep(60 * degreesPerPixel), line: (lat) => along(lons).map((lon) => [lat, lon]), letters: "NS" },
    { range: lons, step: Math.min(roundStep(80 * degreesPerPixel * stretch), 30), line: (lon) => along(lats).map((lat) => [lat, lon]), letters: "EW" },
  ];
  for (const { range, step, line, letters } of families) {
    for (let value = Math.ceil(range[0] / step) * step; value <= range[1]; value += step) {
      const points = line(value).map(onScreen);
      trace(points);
      pen.strokeStyle = colour("line");
      pen.lineWidth = 1;
      pen.stroke();
      const first = points.find(([x, y]) => x > 4 && x < width - 60 && y > 10 && y < height - 8);
      const text = degrees(((value + 540) % 360) - 180, letters, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
      if (first) label(pen, text, first[0] + 2, first[1]);
    }
  }
}
