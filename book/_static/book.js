// What the pages need beyond the theme: hints that something scrolls, punctuation that stays with its formula, tables
// that fit on paper, the links to folded code, the filter of the claims, and search excerpts without code.

const SCROLLERS = "div.math, span.math.too-wide, .output.text_html, .pst-scrollable-table-container, div.highlight pre";
const PAPER_WIDTH = 600; // pixels, which the text of an A4 or US Letter page exceeds

function showHints(article) {
  for (const formula of article.querySelectorAll("span.math")) {
    const width = formula.querySelector("mjx-math")?.offsetWidth ?? 0;
    formula.classList.toggle("too-wide", width > formula.parentElement.closest("p, li, dd, td, div").clientWidth);
  }
  article.querySelectorAll(".scroll-hint").forEach((hint) => hint.remove());
  for (const element of article.querySelectorAll(SCROLLERS)) {
    if (element.clientWidth && element.scrollWidth > element.clientWidth + 2) {
      element.after(Object.assign(document.createElement("span"), { className: "scroll-hint" }));
    }
  }
}

// A browser may break the line on either side of a formula, which strands a full stop or an opening bracket.
function tiePunctuation(article) {
  const textOf = (node) => (node?.nodeType === Node.TEXT_NODE ? node.data : "");
  for (const formula of article.querySelectorAll("span.math")) {
    const { previousSibling: before, nextSibling: after } = formula;
    const opening = textOf(before).match(/[(“]*$/)[0];
    const closing = textOf(after).match(/^[.,;:?)”]*/)[0];
    if (!opening && !closing) continue;
    if (opening) before.data = before.data.slice(0, -opening.length);
    if (closing) after.data = after.data.slice(closing.length);
    const tie = Object.assign(document.createElement("span"), { className: "unbroken" });
    formula.replaceWith(tie);
    tie.append(opening, formula, closing);
  }
}

function fitToPaper(article) {
  for (const element of article.querySelectorAll("table, mjx-container")) {
    element.style.setProperty("--print-zoom", 1);
    const before = element.style.width;
    element.style.width = "min-content";
    const width = Math.max(element.offsetWidth, element.querySelector("mjx-math")?.offsetWidth ?? 0);
    element.style.width = before;
    element.style.setProperty("--print-zoom", Math.min(1, PAPER_WIDTH / width));
  }
}

function openCode(hash) {
  const anchor = hash.startsWith("#code-") && document.getElementById(hash.slice(1));
  if (!anchor) return;
  anchor.parentElement.nextElementSibling.querySelector("details")?.setAttribute("open", "");
  anchor.closest("details")?.setAttribute("open", "");
}

function filterClaims() {
  const shown = [...document.querySelectorAll("#tally input:checked")].map((box) => box.value);
  for (const claim of document.querySelectorAll(".claim")) claim.hidden = !shown.includes(claim.dataset.grade);
  for (const section of document.querySelectorAll("section > section:has(.claim)")) {
    section.hidden = !section.querySelector(".claim:not([hidden])");
  }
}

// Sphinx takes an excerpt from all of a page's text. Give it the prose alone, with formulas as plain letters.
function proseOf(html, anchor) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const text = (anchor && page.getElementById(anchor.slice(1))) || page.querySelector("article.bd-article");
  text.querySelectorAll("script, style, div.cell, pre, div.math, .headerlink, .sources").forEach((node) => node.remove());
  for (const formula of text.querySelectorAll("span.math")) {
    formula.textContent = formula.textContent.replace(/\\(math\w+|text|hat|left|right)\b|\\[(),;!]|[{}]/g, "").replaceAll("\\", "");
  }
  return text.textContent;
}

document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search !== "undefined") Search.htmlToText = proseOf;
  const article = document.querySelector("article.bd-article");
  if (!article) return;
  tiePunctuation(article);
  const measure = () => {
    showHints(article);
    fitToPaper(article);
  };
  window.addEventListener("load", () => Promise.resolve(window.MathJax?.startup?.promise).then(measure));
  window.addEventListener("resize", () => showHints(article));
  article.addEventListener("toggle", measure, true);
  window.addEventListener("beforeprint", () => {
    article.querySelectorAll("details.solution").forEach((solution) => (solution.open = true));
    fitToPaper(article);
  });
  article.querySelectorAll("a.code").forEach((link) => link.addEventListener("click", () => openCode(link.hash)));
  openCode(location.hash);
  document.getElementById("tally")?.addEventListener("change", filterClaims);
});
