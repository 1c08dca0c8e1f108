// Polls the server, keeps the recent past, and fills the page. One poll is under way at a time.

const POLL_MILLISECONDS = 100;
const RETRY_MILLISECONDS = 1000;
// Goodput and loss are means over this long.
const RATE_SECONDS = 0.5;
// The frames in a constellation.
const PERSISTENCE = 4;
const LOG_LENGTH = 64;
const ROLES = { emulation: "emulated air", allocator: "allocator for separate nodes", receiver: "read-only" };
const PRESENCES = { active: "", absent: "no transmitter", cut_off: "transmitter cut off" };

// `mark` is the state at which the last rates were taken; `seen` holds a receiver's changes of mask.
const emptyPast = () => ({ rows: [], rates: [], mark: null, cells: {}, seen: [] });
let past = emptyPast();
let shownLog = null;

function remember(state, setting) {
  const now = state.seconds;
  // Time runs backwards when another run has taken over the address.
  if (now < past.rows.at(-1)?.seconds) past = emptyPast();
  if (now === past.rows.at(-1)?.seconds) return;
  past.rows.push(waterfallRow(state, setting));
  while (past.rows[1]?.seconds < now - WATERFALL_SECONDS) past.rows.shift();

  past.mark ??= state;
  if (now - past.mark.seconds >= RATE_SECONDS) {
    past.rates.push({ seconds: now, links: ratesBetween(past.mark, state) });
    past.rates = past.rates.filter(({ seconds }) => seconds >= now - HISTORY_SECONDS);
    past.mark = state;
  }
  for (const [name, link] of Object.entries(state.links)) {
    past.cells[name] = [...(past.cells[name] ?? []), link.view.constellation].slice(-PERSISTENCE);
    const isNew = String(link.channels) !== String(past.seen.at(-1)?.channels[name] ?? "");
    if (setting.role === "receiver" && isNew) {
      const entry = { seconds: now, cause: "seen in a frame", channels: { [name]: link.channels } };
      past.seen = [...past.seen, entry].slice(-LOG_LENGTH);
    }
  }
}

function ratesBetween(before, after) {
  const rates = Object.entries(after.links).map(([name, { counters, sent }]) => {
    const since = (counter) => counters[counter] - (before.links[name]?.counters[counter] ?? 0);
    const goodput = (8 * since("bytes")) / (after.seconds - before.seconds) / 1e3;
    const loss = (100 * since("packets_failed")) / (since("packets_ok") + since("packets_failed"));
    const queued = (counter) => sent[counter] - (before.links[name]?.sent[counter] ?? 0);
    return [name, { goodput, loss, delay: queued("queued_microseconds") / queued("packets_queued") / 1e3 }];
  });
  return Object.fromEntries(rates);
}

function setUp(state, setting) {
  const names = Object.keys(state.links);
  for (const name of names) {
    const card = byId("link-card").content.firstElementChild.cloneNode(true);
    card.id = `link-${name}`;
    card.querySelector("h2").textContent = name;
    card.querySelector("h2").style.color = colourOf(name);
    byId("links").append(card);
  }
  const keys = names.map((name) => [name, colourOf(name)]);
  if (setting.role !== "receiver") keys.push(["Guard", GUARD_COLOUR]);
  if (setting.role === "emulation") keys.push(["Interferer", INTERFERER_COLOUR]);
  for (const [label, colour] of keys) {
    byId("legend").appendChild(element("i")).style.background = colour;
    byId("legend").append(label);
  }
  byId("heard-at").append(...names.map((name) => new Option(`${name} receiver`, name)));
  byId("log-head").append(...["Time (s)", "Cause", ...names].map((heading) => element("th", heading)));
  setUpControls(setting);
}

function showHeader(state, setting) {
  document.title = `ncofdm: ${setting.name}`;
  byId("name").textContent = setting.name;
  byId("clock").textContent = `${state.seconds.toFixed(1)} s`;
  Object.assign(byId("role"), { textContent: ROLES[setting.role], hidden: false });
  Object.assign(byId("phase"), { textContent: `phase: ${setting.phase}`, hidden: setting.phase === null });
}

function showLink(name, link, setting) {
  const card = byId(`link-${name}`);
  const quantity = (value, decimals, unit) => (Number.isFinite(value) ? `${value.toFixed(decimals)} ${unit}` : "–");
  const presence = setting.role === "receiver" ? "" : PRESENCES[link.transmitter];
  const fields = {
    presence: presence || (link.receiver ? "" : "no receiver"),
    goodput: quantity(past.rates.at(-1)?.links[name]?.goodput, 0, "kbit/s"),
    mcs: link.mcs ?? "–",
    snr: quantity(link.view.snr_db, 1, "dB"),
    offset: quantity(link.view.cfo_hz, 0, "Hz"),
    channels: maskText(link.channels),
  };
  for (const [field, text] of Object.entries(fields)) card.querySelector(`.${field}`).textContent = text;
  // The link layer's rows appear once they have something to say.
  const counts = {
    repeats: link.sent.repeats,
    combined: link.counters.packets_combined,
    repaired: link.counters.packets_repaired,
    delay: link.sent.packets_queued && quantity(past.rates.at(-1)?.links[name]?.delay, 0, "ms"),
  };
  for (const [field, count] of Object.entries(counts)) {
    const row = Object.assign(card.querySelector(`.${field}`), { textContent: count, hidden: !count });
    row.previousElementSibling.hidden = !count;
  }
  drawConstellation(card.querySelector("canvas"), link.receiver ? past.cells[name].flat() : [], colourOf(name));
}

function showLog(entries, names) {
  const newest = JSON.stringify(entries.at(-1));
  if (newest === shownLog) return;
  shownLog = newest;
  const rows = entries.map(({ seconds, cause, channels }) => {
    const row = element("tr");
    const cells = [seconds.toFixed(2), cause, ...names.map((name) => maskText(channels[name] ?? []))];
    row.append(...cells.map((cell) => element("td", cell)));
    return row;
  });
  byId("log").replaceChildren(...rows.reverse());
}

function show(state, setting) {
  const links = Object.entries(state.links);
  const present = links.filter(([, link]) => link.receiver || link.counters.bytes > 0);
  const receiver = byId("heard-at");
  if (!state.links[receiver.value].receiver) {
    receiver.value = links.find(([, link]) => link.receiver)?.[0] ?? receiver.value;
  }
  showHeader(state, setting);
  drawWaterfall(past.rows, receiver.value, state, setting);
  drawSinr(present, setting);
  drawHistory("goodput", "Goodput (kbit/s)", 100, past.rates, present, state.seconds);
  drawHistory("loss", "Failed CRC (%)", 10, past.rates, present, state.seconds);
  for (const [name, link] of links) showLink(name, link, setting);
  showLog(setting.role === "receiver" ? past.seen : state.reallocations, Object.keys(state.links));
}

const sleep = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

for (let layout = null; ; ) {
  const [askedAt, pause] = [Date.now(), sleep(POLL_MILLISECONDS)];
  let state, setting;
  try {
    [state, setting] = await Promise.all([request("GET", "/v1/state"), request("GET", "/v1/dashboard")]);
  } catch (error) {
    byId("problem").textContent = `No answer (${error.message}). The run may have ended.`;
    await sleep(RETRY_MILLISECONDS);
    continue;
  }
  // The page is laid out for one role and one set of links.
  const [before, now] = [layout, String([setting.role, ...Object.keys(state.links)])];
  layout = now;
  if (before === null) setUp(state, setting);
  else if (before !== now) {
    location.reload();
    break;
  }
  byId("problem").textContent = recentRefusal();
  remember(state, setting);
  show(state, setting);
  showControls(state, setting, askedAt);
  await pause;
}
