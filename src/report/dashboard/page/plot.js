// What every panel shares: the colours (Okabe and Ito's), and a canvas with labelled axes.

const LINK_COLOURS = ["#56b4e9", "#e69f00", "#d55e00", "#f0e442", "#0072b2", "#b0b0b0", "#8c6bff", "#a6761d"];
const GUARD_COLOUR = "#009e73";
const INTERFERER_COLOUR = "#cc79a7";
const LABEL_COLOUR = "#a3afbf";
const GRID_COLOUR = "#2e3845";
// On a page as narrow as a phone's, the waterfall's scale of levels moves from its side to below it.
const isNarrow = () => innerWidth < 600;
// Panels that share the frequency axis share these margins, so that their channels line up.
const bandMargin = () => (isNarrow() ? { left: 42, right: 8 } : { left: 54, right: 76 });
// The least room between two labels, in pixels.
const LABEL_GAP = 4;
// The edges of subcarriers -64 to 63.
const BAND = [-64.5, 63.5];

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const colourOf = (link) => LINK_COLOURS[(Number(link.slice(1)) - 1) % LINK_COLOURS.length];

// An element that holds `text` as text, never as markup.
function element(tag, text = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

// The first and last channel of each contiguous run.
function runsOf(channels) {
  const runs = [];
  for (const channel of channels) {
    if (runs.at(-1)?.[1] === channel - 1) runs.at(-1)[1] = channel;
    else runs.push([channel, channel]);
  }
  return runs;
}

function maskText(channels) {
  return runsOf(channels).map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(",") || "none";
}

// The edges, in subcarriers, of a range of subcarriers and of a run of channels.
const edgesOf = ({ start, end }) => [start - 0.5, end - 0.5];
const runEdges = (setting, [first, last]) =>
  edgesOf({ start: setting.channels[first - 1].start, end: setting.channels[last - 1].end });

// About `count` round values from `low` to `high`, each with its label.
function roundTicks(low, high, count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const ticks = [];
  for (let index = Math.ceil(low / step); index * step <= high + 1e-9; index++) {
    ticks.push([index * step, String(Number((index * step).toPrecision(10)))]);
  }
  return ticks;
}

class Plot {
  // Clears `canvas`. `x` runs from left to right, and `y` from bottom to top.
  constructor(canvas, x, y, margin = {}) {
    const { clientWidth: width, clientHeight: height } = canvas;
    const { left = 54, right = 10, top = 8, bottom = 36 } = margin;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "12px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
    Object.assign(this, { left, top, right: width - right, bottom: height - bottom });
    this.x = (value) => left + ((value - x[0]) / (x[1] - x[0])) * (this.right - left);
    this.y = (value) => this.bottom - ((value - y[0]) / (y[1] - y[0])) * (this.bottom - top);
  }

  text(text, x, y, align = "center", colour = LABEL_COLOUR) {
    Object.assign(this.pen, { textAlign: align, fillStyle: colour });
    this.pen.fillText(text, x, y);
  }

  widthOf(text) {
    return this.pen.measureText(text).width;
  }

  // Writes the labels of `ticks` at the height `y`, or of every second or third tick if they would touch.
  // `place` gives a tick's pixel. A tick at zero keeps its label.
  labelRow(ticks, y, place = this.x) {
    const widest = Math.max(...ticks.map(([, label]) => this.widthOf(label)));
    const spacing = ticks.length > 1 ? place(ticks[1][0]) - place(ticks[0][0]) : Infinity;
    const stride = Math.max(Math.ceil((widest + LABEL_GAP) / spacing), 1);
    const kept = Math.max(ticks.findIndex(([value]) => value === 0), 0);
    ticks.forEach(([value, label], index) => (index - kept) % stride === 0 && this.text(label, place(value), y));
  }

  uprightText(text, x) {
    this.pen.save();
    this.pen.translate(x, (this.top + this.bottom) / 2);
    this.pen.rotate(-Math.PI / 2);
    this.text(text, 0, 0);
    this.pen.restore();
  }

  box(left, top, right, bottom, colour, opacity = 1) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
    this.pen.fillRect(left, top, right - left, bottom - top);
    this.pen.globalAlpha = 1;
  }

  axes(xLabel, xTicks, yLabel, yTicks) {
    for (const [value] of xTicks) {
      const x = Math.round(this.x(value));
      this.box(x, this.top, x + 1, this.bottom + 4, GRID_COLOUR);
    }
    this.labelRow(xTicks, this.bottom + 13);
    for (const [value, label] of yTicks) {
      const y = Math.round(this.y(value));
      this.box(this.left - 4, y, this.right, y + 1, GRID_COLOUR);
      this.text(label, this.left - 7, y, "right");
    }
    this.text(xLabel, (this.left + this.right) / 2, this.bottom + 29);
    this.uprightText(yLabel, Math.max(this.left - 46, 8));
  }

  curve(points, colour, dashes) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 2, lineJoin: "round" });
    this.pen.setLineDash(dashes);
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(this.x(x), this.y(y));
    this.pen.stroke();
  }
}
