// Plays a finished run from the data in the report. chaincast/report/replay.py packs them.

const MOST_LISTED = 200;
const PLAY_MS = 1100;

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

async function replay() {
  const { scene, frames, demands, outcomes, events } = await unpack($("data").textContent);
  const slider = $("slider");

  // A demand has a row for each frame that it is present in: frame, outcome, rate, expected, upper, and two delays.
  function demandAt(demand, frame) {
    const row = demand.rows.find(([at]) => at === frame);
    return row ? { ...demand, ...outcomes[row[1]], rate_mbps: row[2], delay_ms: row[5], measured_delay_ms: row[6] } : null;
  }

  function history({ rows }) {
    const column = (i) => rows.map((row) => row[i]);
    return { step: column(0).map((at) => frames[at].step), rate_mbps: column(2), expected_mbps: column(3), upper_mbps: column(4) };
  }

  function refresh() {
    const at = slider.valueAsNumber, frame = frames[at];
    const present = demands.map((demand) => demandAt(demand, at)).filter(Boolean);
    const found = present.filter(({ name, service }) => `${name} ${service}`.toLowerCase().includes(viewer.find));
    found.sort((a, b) => (a.status === "served") - (b.status === "served"));
    const chosen = present.find(({ name }) => name === viewer.demand);
    viewer.show({
      frame, demands: found.slice(0, MOST_LISTED), matches: found.length,
      demand: chosen ? { ...chosen, history: history(chosen) } : null,
      events: events.filter(({ step }) => step <= frame.step),
    });
  }

  let timer = 0;
  function play(on) {
    clearInterval(timer);
    timer = on ? setInterval(advance, frames.length > 60 ? PLAY_MS / 3 : PLAY_MS) : 0;
    $("play").textContent = on ? "Pause" : "Play";
  }

  function advance() {
    slider.value = (slider.valueAsNumber + 1) % frames.length;
    if (slider.valueAsNumber === frames.length - 1) play(false);
    refresh();
  }

  const viewer = new Viewer(scene, refresh, false);
  slider.oninput = refresh;
  $("play").onclick = () => {
    play(!timer);
    if (timer) advance();
  };
  refresh();
}

replay();
