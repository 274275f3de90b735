// The status page. It is whole as it is served; its script only fetches it again.

import { createHash } from 'node:crypto';
import type { Steps } from '../../kernel/index.ts';
import type { FilterReport } from '../../reports/filter-report.ts';
import type { Listing } from '../../reports/ranking.ts';
import { formatCount } from '../../text/figures.ts';
import { infoOf, type StatusHost } from './host.ts';
import { Html, html, verbatim } from './html.ts';
import { SCRIPT, STYLE } from './page-assets.ts';
import { cellsOf, countsOf, kindOf, notesOf, type Topic, topicsOf } from './summary.ts';
import { KEPT_SECONDS } from './traffic.ts';

const CHART_HEIGHT = 100;

const hashOf = (text: string): string =>
  `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

/** The browser runs nothing but our script, and makes no request to another origin. */
export const PAGE_POLICY =
  `default-src 'none'; script-src ${hashOf(SCRIPT)}; style-src ${hashOf(STYLE)}; img-src data:; ` +
  "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

export async function renderPage(
  host: StatusHost,
  listing: Listing,
  search: string,
): Promise<string> {
  const { filters, total, needingAttention } = listing;
  const rows = await host.store.slicer.resultOf(rowsOf(filters));
  const info = infoOf(host);
  const headings = Object.keys(filters[0] ? cellsOf(filters[0]) : {});
  const state = info.bloomery_ready
    ? html`<b class="state">Ready</b>`
    : html`<b class="state bad">Not serving lookups</b>`;
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Bloomery on port ${info.tcp_port}</title>
<link rel="icon" href="data:,">
<style>${new Html(STYLE)}</style>
<header id="head" data-live><h1>Bloomery</h1>${state}<span class="quiet">${info.bloomery_version} on port ${info.tcp_port}</span></header>
<p id="stale" class="problem" role="alert" hidden>The server is not replying, so these figures are old.</p>
<main>
<section id="topics" data-live>${topicsOf(info).map(topicOf)}</section>
<section id="traffic" data-live>${chartOf(host.traffic.samples)}</section>
<form role="search"><h2>Filters</h2><input type="search" name="q" value="${verbatim(search)}" placeholder="Search by name" aria-label="Search by name" maxlength="64" autocomplete="off"></form>
<section id="filters" data-live>
<p class="quiet">${countsOf(filters.length, total, needingAttention)}</p>
<table><thead><tr>${filters.length > 0 && ['Key', ...headings].map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
${rows}</table>
</section>
</main>
<script>${new Html(SCRIPT)}</script>
</html>
`.text;
}

function topicOf({ title, lines, problem }: Topic): Html {
  return html`<article><h2>${title}</h2>${lines.map((line) => html`<p>${line}</p>`)}${problem && html`<p class="problem">${problem}</p>`}</article>`;
}

function chartOf(samples: readonly number[]): Html {
  const peak = Math.max(0, ...samples);
  const first = KEPT_SECONDS - samples.length + 1;
  const points = samples.map(
    (count, index) =>
      `${first + index},${(CHART_HEIGHT * (1 - count / (1.05 * peak || 1))).toFixed(1)}`,
  );
  const label = `Commands a second in the last ${KEPT_SECONDS / 60} minutes`;
  return html`<article><h2>${label} <span>peak ${formatCount(peak)}</span></h2>
<svg viewBox="0 0 ${KEPT_SECONDS} ${CHART_HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${label}">
<polygon points="${first},${CHART_HEIGHT} ${points.join(' ')} ${KEPT_SECONDS},${CHART_HEIGHT}"/><polyline points="${points.join(' ')}"/></svg></article>`;
}

function* rowsOf(filters: readonly FilterReport[]): Steps<Html[]> {
  const rows: Html[] = [];
  for (const report of filters) {
    yield;
    rows.push(rowOf(report));
  }
  return rows;
}

function rowOf(report: FilterReport): Html {
  const notes = notesOf(report);
  const cells = Object.entries(cellsOf(report)).map(([heading, text]) => {
    const bar =
      heading === 'Full' &&
      html`<progress value="${Math.min(1, report.fill)}" aria-hidden="true"></progress>`;
    return html`<td data-heading="${heading}">${text}${bar}</td>`;
  });
  return html`<tbody class="${report.concerns.length > 0 && 'bad'}">
<tr><th scope="row"><bdi>${report.key}</bdi> <span class="quiet">${kindOf(report)}${report.db > 0 && `, database ${report.db}`}</span></th>${cells}</tr>
${notes.length > 0 && html`<tr><td class="notes" colspan="${cells.length + 1}">${notes.join(' ')}</td></tr>`}</tbody>
`;
}
