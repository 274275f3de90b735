// The status page's style and script, which it carries inline.

export const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --text: #1b2027; --quiet: #5b6573;
  --line: #dfe3e9; --accent: #1f6fd0; --good: #17753c; --bad: #a8400a; --bad-back: #fff4ec; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12151a; --card: #1b2027; --text: #e7eaee; --quiet: #9aa4b2;
    --line: #303844; --accent: #6aa9f4; --good: #5fcb87; --bad: #ffa56b; --bad-back: #2b211b; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 1rem; max-width: 68rem; background: var(--page); color: var(--text);
  font: 15px/1.45 system-ui, sans-serif; }
header, form { display: flex; flex-wrap: wrap; align-items: baseline; gap: .25rem .75rem; }
h1 { margin: 0; font-size: 1.5rem; }
h2 { margin: 0; font-size: 1.15rem; }
p { margin: 0; }
.quiet { color: var(--quiet); font-weight: 400; }
.state { color: var(--good); }
.state.bad, .problem { color: var(--bad); }
#topics { display: grid; grid-template-columns: repeat(auto-fit, minmax(11rem, 1fr)); gap: .75rem; margin-top: 1rem; }
article, table { background: var(--card); border: 1px solid var(--line); border-radius: 8px; }
article { padding: .75rem; min-width: 0; overflow-wrap: anywhere; }
article h2 { display: flex; justify-content: space-between; gap: 1rem; margin-bottom: .25rem;
  color: var(--quiet); font-size: .85rem; }
article h2 span { font-weight: 400; white-space: nowrap; }
#traffic { margin: .75rem 0 1.5rem; }
svg { display: block; width: 100%; height: 5rem; border-bottom: 1px solid var(--line); }
polygon { fill: var(--accent); opacity: .15; }
polyline { fill: none; stroke: var(--accent); stroke-width: 1.5; vector-effect: non-scaling-stroke; }
form { justify-content: space-between; }
input { width: 16rem; max-width: 100%; padding: .4rem .6rem; border: 1px solid var(--line);
  border-radius: 6px; background: var(--card); color: inherit; font: inherit; }
table { width: 100%; margin-top: .5rem; border-spacing: 0; overflow: hidden; }
table:not(:has(tbody)) { display: none; }
th, td { padding: .5rem .75rem; text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
thead th { color: var(--quiet); font-size: .85rem; }
thead th:first-child { width: 28%; }
th:first-child, .notes { text-align: left; white-space: normal; overflow-wrap: anywhere; }
tbody tr:first-child > * { border-top: 1px solid var(--line); }
tbody .quiet { font-size: .85rem; }
.notes { padding-top: 0; color: var(--quiet); }
tbody.bad { background: var(--bad-back); --accent: var(--bad); }
tbody.bad .notes { color: var(--bad); }
progress { width: 4rem; height: .4rem; margin-left: .5rem; border: 0; border-radius: 1rem; overflow: hidden;
  vertical-align: middle; appearance: none; background: var(--line); }
progress::-webkit-progress-bar { background: var(--line); }
progress::-webkit-progress-value { background: var(--accent); }
progress::-moz-progress-bar { background: var(--accent); }
@media (max-width: 50rem) {
  #topics { grid-template-columns: 1fr 1fr; }
  thead { display: none; }
  table, tbody { display: block; }
  tbody + tbody { border-top: 1px solid var(--line); }
  tbody tr:first-child > * { border: 0; }
  tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(4.5rem, 1fr)); gap: .25rem .5rem; padding: .5rem .75rem; }
  th, td { padding: 0; text-align: left; }
  th, .notes { grid-column: 1 / -1; }
  td[data-heading]::before { content: attr(data-heading); display: block; color: var(--quiet); font-size: .75rem; }
  progress { display: block; margin: .15rem 0; }
}`;

/** It waits ten times as long as a request took, so that an open page costs a large server little. */
export const SCRIPT = `
const search = document.querySelector('input');
let timer;
let latest = 0;
async function refresh() {
  const [turn, startMs] = [++latest, performance.now()];
  const query = search.value ? '?q=' + encodeURIComponent(search.value) : '';
  const text = document.hidden ? '' : await fetch(location.origin + location.pathname + query)
    .then((response) => (response.ok ? response.text() : undefined))
    .catch(() => undefined);
  if (turn !== latest) return;
  document.getElementById('stale').hidden = text !== undefined;
  for (const part of new DOMParser().parseFromString(text ?? '', 'text/html').querySelectorAll('[data-live]')) {
    const old = document.getElementById(part.id);
    if (!old.isEqualNode(part)) old.replaceWith(part);
  }
  refreshAfter(Math.max(2000, 10 * (performance.now() - startMs)));
}
function refreshAfter(delayMs) {
  clearTimeout(timer);
  timer = setTimeout(refresh, delayMs);
}
search.addEventListener('input', () => refreshAfter(150));
refreshAfter(2000);`;
