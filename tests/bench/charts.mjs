// Draws the charts of docs/reference/performance.md from the tables on that page.
//
//   node tests/bench/charts.mjs
import { readFileSync, writeFileSync } from "node:fs";

const docs = new URL("../../docs/", import.meta.url);
const page = readFileSync(new URL("reference/performance.md", docs), "utf8");
const [BLUE, ORANGE, GREY] = ["#2563eb", "#c2410c", "#9ca3af"];
const WIDTH = 720;

const text = (x, y, words, attributes = "") => `<text x="${x}" y="${y}" ${attributes}>${words}</text>`;
const atEnd = 'text-anchor="end"';

function save(name, height, title, shapes) {
  const svg = [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}"`,
    ` font-family="sans-serif" font-size="13" fill="#111827" role="img"><title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="white"/>`,
    text(16, 26, title, 'font-size="15" font-weight="bold"'),
    ...shapes,
    "</svg>\n",
  ];
  writeFileSync(new URL(`images/${name}.svg`, docs), svg.join("\n"));
}

function requests() {
  const rows = [...page.matchAll(/^\| ([^|]+) \| (\d+) µs; the peer (\d+) µs/gm)];
  const longest = Math.max(...rows.map((row) => Number(row[3])));
  const bar = (y, micros, colour, who) => {
    const width = Math.round((micros / longest) * 330);
    const label = text(266 + width, y + 11, `${micros} ${who}`);
    return `<rect x="260" y="${y}" width="${width}" height="14" fill="${colour}"/>${label}`;
  };
  const shapes = rows.flatMap(([, work, ours, theirs], index) => {
    const y = 48 + 42 * index;
    const [us, them] = index === 0 ? ["Kith", "oidc-provider"] : ["", ""];
    return [text(250, y + 19, work, atEnd), bar(y, ours, BLUE, us), bar(y + 16, theirs, GREY, them)];
  });
  save("requests", 54 + 42 * rows.length, "Server CPU time for one request, in µs", shapes);
}

function growth() {
  const rows = [...page.matchAll(/^\| (\d+)[^|]* \| (mesh|hub) \| ([\d.]+) kB/gm)];
  const x = (nodes) => Math.round(70 + 290 * Math.log10(nodes / 2.5));
  const y = (kilobytes) => Math.round(300 - 110 * Math.log10(kilobytes / 5));
  const grid = [10, 100, 1000].map(
    (kilobytes) =>
      `<path d="M70 ${y(kilobytes)}H640" stroke="#e5e7eb"/>${text(62, y(kilobytes) + 4, kilobytes, atEnd)}`,
  );
  const sizes = [...new Set(rows.map((row) => row[1]))];
  const axis = sizes.map((nodes) => text(x(nodes), 318, nodes, 'text-anchor="middle"'));
  const lines = Object.entries({ mesh: BLUE, hub: ORANGE }).flatMap(([shape, colour]) => {
    const points = rows.filter((row) => row[2] === shape).map((row) => [x(row[1]), y(row[3])]);
    const [lastX, lastY] = points.at(-1);
    return [
      `<polyline points="${points.join(" ")}" fill="none" stroke="${colour}" stroke-width="2"/>`,
      ...points.map(([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3.5" fill="${colour}"/>`),
      text(lastX + 10, lastY + 4, shape, `fill="${colour}"`),
    ];
  });
  const title = "What all nodes send for one refresh at 20 a second, in kB (both scales logarithmic)";
  save("growth", 334, title, [...grid, ...axis, text(650, 318, "nodes"), ...lines]);
}

requests();
growth();
