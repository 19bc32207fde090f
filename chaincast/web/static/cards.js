// A node on the map: a dot for a switch, a square for idle hosts, and a card of chips for hosts that run VNFs.

const FUNCTION_COLOURS = ["#2563c9", "#9c4dcc", "#0b8a7d", "#c2457f", "#7a5c2e", "#3f4a8a", "#5f8a1c", "#5b6675"];
const LOAD_COLOURS = [[0, 150, 186, 218], [0.08, 70, 172, 178], [0.25, 88, 176, 92], [0.55, 226, 190, 58], [0.8, 238, 128, 40], [1, 198, 40, 40]];
const MOST_CELLS = 4;
const MOST_CHIPS = 6;

const functionColours = new Map();

function functionColour(name) {
  if (!functionColours.has(name)) functionColours.set(name, FUNCTION_COLOURS[functionColours.size % FUNCTION_COLOURS.length]);
  return functionColours.get(name);
}

function loadColour(share) {
  const at = clamp(share, 0, 1);
  const upper = Math.max(1, LOAD_COLOURS.findIndex(([stop]) => stop >= at));
  const [from, to] = [LOAD_COLOURS[upper - 1], LOAD_COLOURS[upper]];
  const part = (at - from[0]) / (to[0] - from[0]);
  return `rgb(${[1, 2, 3].map((i) => Math.round(from[i] + (to[i] - from[i]) * part))})`;
}

// A cell for each busy host, or one for them all if they would not fit. `vnfs` are the frame's rows at this node.
function cellsOf(vnfs, frame, apart) {
  const hosts = [...new Set(vnfs.map(([host]) => host))];
  const groups = apart && hosts.length <= MOST_CELLS ? hosts.map((host) => [host]) : [hosts];
  return groups.map((group) => {
    const counts = new Map();
    for (const [host, name, count] of vnfs) if (group.includes(host)) counts.set(name, (counts.get(name) ?? 0) + count);
    return { hosts: group, chips: [...counts], load: largest(group.map((host) => frame.hosts[host])) };
  });
}

function chip(name, text, x, y, size, aside) {
  return svg(
    "g", { class: aside ? "chip aside" : "chip" },
    svg("rect", { x, y, width: size, height: size, rx: size / 4, fill: name == null ? "#8f9aa8" : functionColour(name) }),
    size >= 11 && svg("text", { class: "count", x: x + size / 2, y: y + size / 2, "font-size": size * (text.length > 2 ? 0.48 : 0.64) }, text),
  );
}

// Returns the card's parts, centred on the origin, and its size. `inRoute(hosts, name)` says which chips stand out.
function card(cells, size, inRoute) {
  const gap = Math.max(1, size / 7), pad = gap * 1.6, bar = Math.max(2, size / 4.5), parts = [];
  const most = Math.min(MOST_CHIPS, largest(cells.map((cell) => cell.chips.length)));
  const rows = most > 3 || (most > 1 && cells.length > 2) ? 2 : 1;
  const height = 2 * pad + rows * (size + gap) + bar;
  let x = pad;
  for (const { hosts, chips, load } of cells) {
    const used = ([name]) => inRoute(hosts, name);
    const shown = chips.length > MOST_CHIPS ? [...chips].sort((a, b) => used(b) - used(a)).slice(0, MOST_CHIPS - 1) : [...chips];
    if (chips.length > MOST_CHIPS) shown.push([null, "…"]);
    const columns = Math.ceil(shown.length / rows), width = columns * (size + gap) - gap, y = height - pad - bar;
    shown.forEach((each, i) => {
      const [left, top] = [x + (i % columns) * (size + gap), pad + Math.floor(i / columns) * (size + gap)];
      parts.push(chip(each[0], String(each[1]), left, top, size, !used(each)));
    });
    parts.push(svg("rect", { x, y, width, height: bar, rx: bar / 2, fill: "#e3e7ec" }));
    parts.push(svg("rect", { x, y, width: width * clamp(load, 0, 1), height: bar, rx: bar / 2, fill: loadColour(load) }));
    x += width + 2 * pad;
  }
  const width = x - pad;
  const body = svg("rect", { class: "body", width, height, rx: size / 3 });
  return { width, height, shape: svg("g", { transform: `translate(${-width / 2} ${-height / 2})` }, body, parts) };
}

function marker(kind, size) {
  const [width, height] = kind === "cloud" ? [40, 24] : kind === "switch" ? [size * 0.9, size * 0.9] : [size, size];
  const rx = kind === "host" ? size / 4 : height / 2;
  return { width, height, shape: svg("rect", { class: "body", x: -width / 2, y: -height / 2, width, height, rx }) };
}
