// The waterfall: power as brightness, and over it the colour of whoever held each subcarrier then.

const WATERFALL_SECONDS = 15;
const WATERFALL_ROWS = 150;
const SUBCARRIERS = 128;
const WIDEST_RANGE_DB = 60;
const LEVEL_AXIS = "Power per subcarrier (dBFS)";
// The brightness at which a held subcarrier has just its holder's colour.
const PURE = 0.65;
const pixels = Object.assign(element("canvas"), { width: SUBCARRIERS, height: WATERFALL_ROWS });

// What lies on the band now: each link's sync band and channels, and the guards.
function bandParts(state, setting) {
  const runs = (channels, colour, label) =>
    runsOf(channels).map((run) => ({ edges: runEdges(setting, run), colour, label }));
  const links = Object.entries(state.links).filter(([, link]) => link.channels.length > 0);
  return links
    .flatMap(([name, link]) => [
      ...(link.sync === "edge" ? [{ edges: edgesOf(setting.sync_bands[name]), colour: colourOf(name), label: "sync", isSync: true }] : []),
      ...runs(link.channels, colourOf(name), name),
    ])
    .concat(runs(state.guards, GUARD_COLOUR, "G"));
}

// One moment of the waterfall.
function waterfallRow(state, setting) {
  const tints = new Array(SUBCARRIERS);
  const jammed = setting.interferers.filter(({ on }) => on).flatMap(({ channels }) => runsOf(channels));
  const interferers = jammed.map((run) => ({ edges: runEdges(setting, run), colour: INTERFERER_COLOUR }));
  for (const { edges, colour } of [...bandParts(state, setting), ...interferers]) {
    const parts = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    for (let column = edges[0] - BAND[0]; column < edges[1] - BAND[0]; column++) {
      // Where two share a channel, their colours alternate.
      if (!tints[column] || column % 2 === 0) tints[column] = parts;
    }
  }
  const heard = Object.entries(state.links).filter(([, link]) => link.receiver);
  const spectra = Object.fromEntries(heard.map(([name, link]) => [name, link.view.spectrum_dbfs]));
  return { seconds: state.seconds, spectra, tints };
}

// The levels that black and white stand for, in steps of 10 dB so that they seldom change.
function levelRange(rows, receiver) {
  const levels = rows.flatMap((row) => row.spectra[receiver] ?? []);
  if (levels.length === 0) return [-WIDEST_RANGE_DB, 0];
  const high = 10 * Math.ceil(levels.reduce((a, b) => Math.max(a, b)) / 10);
  const low = 10 * Math.floor(levels.reduce((a, b) => Math.min(a, b)) / 10);
  return [clamp(low, high - WIDEST_RANGE_DB, high - 20), high];
}

// From black through `tint` to white, or through grey where there is no tint.
function shaded(tint, brightness) {
  if (!tint) return new Array(3).fill(255 * brightness);
  const paleness = (brightness - PURE) / (1 - PURE);
  return tint.map((part) => (paleness < 0 ? (part * brightness) / PURE : part + (255 - part) * paleness));
}

function paintRows(rows, receiver, [low, high]) {
  const image = new ImageData(SUBCARRIERS, WATERFALL_ROWS);
  let index = rows.length - 1;
  for (let line = 0; line < WATERFALL_ROWS; line++) {
    const seconds = rows.at(-1).seconds - (line * WATERFALL_SECONDS) / WATERFALL_ROWS;
    while (index >= 0 && rows[index].seconds > seconds) index--;
    if (index < 0) break;
    rows[index].spectra[receiver]?.forEach((level, column) => {
      const colour = shaded(rows[index].tints[column], clamp((level - low) / (high - low), 0, 1));
      image.data.set([...colour, 255], 4 * (line * SUBCARRIERS + column));
    });
  }
  pixels.getContext("2d").putImageData(image, 0, 0);
}

function greyRamp(plot, ...ends) {
  const ramp = plot.pen.createLinearGradient(...ends);
  ramp.addColorStop(0, "#000");
  ramp.addColorStop(1, "#fff");
  return ramp;
}

function drawLevelScaleBelow(plot, [low, high]) {
  const [left, right, top] = [plot.left, plot.right - 8, plot.bottom + 44];
  plot.box(left, top, right, top + 8, greyRamp(plot, left, 0, right, 0));
  plot.labelRow(roundTicks(low, high, 6), top + 18, (level) => left + ((level - low) / (high - low)) * (right - left));
  plot.text(LEVEL_AXIS, (left + right) / 2, top + 34);
}

function drawLevelScaleBeside(plot, [low, high]) {
  plot.box(plot.right + 12, plot.top, plot.right + 22, plot.bottom, greyRamp(plot, 0, plot.bottom, 0, plot.top));
  for (const [level, label] of roundTicks(low, high, 6)) {
    plot.text(label, plot.right + 27, plot.bottom - ((level - low) / (high - low)) * (plot.bottom - plot.top), "left");
  }
  plot.uprightText(LEVEL_AXIS, plot.right + 68);
}

function drawWaterfall(rows, receiver, state, setting) {
  const margin = { ...bandMargin(), top: 26, bottom: isNarrow() ? 86 : 36 };
  const plot = new Plot(byId("waterfall"), BAND, [WATERFALL_SECONDS, 0], margin);
  const unit = setting.bandwidth_hz ? setting.bandwidth_hz / SUBCARRIERS / 1e3 : 1;
  const ticks = roundTicks(BAND[0] * unit, BAND[1] * unit, 11).map(([value, label]) => [value / unit, label]);
  const axis = setting.bandwidth_hz ? "Frequency from the carrier (kHz)" : "Subcarrier";
  plot.axes(axis, ticks, "Time ago (s)", roundTicks(0, WATERFALL_SECONDS, 5));

  const range = levelRange(rows, receiver);
  paintRows(rows, receiver, range);
  plot.pen.imageSmoothingEnabled = false;
  plot.pen.drawImage(pixels, plot.left, plot.top, plot.right - plot.left, plot.bottom - plot.top);
  (isNarrow() ? drawLevelScaleBelow : drawLevelScaleBeside)(plot, range);

  for (const { edges, colour, label, isSync } of bandParts(state, setting)) {
    const [left, right] = edges.map(plot.x);
    plot.box(left + 1, 3, right - 1, plot.top - 3, colour, isSync ? 0.3 : 1);
    if (plot.widthOf(label) > right - left - 2) continue;
    plot.text(label, (left + right) / 2, plot.top / 2 + 1, "center", isSync ? "#fff" : "#000");
  }
  for (const band of Object.values(setting.sync_bands)) {
    for (const x of edgesOf(band).map(plot.x)) plot.box(x - 0.5, plot.top, x + 0.5, plot.bottom, "#000");
  }
}
