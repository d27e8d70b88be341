// What the pages need beyond the theme: hints that something scrolls, punctuation that stays with its formula, tables
// that fit on paper, the links to folded code, the filter of the claims, figures for a phone, and the search.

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

// Sphinx takes an excerpt from all of a page's text. Give it the prose alone, with only the plainest formulas.
function proseOf(html, anchor) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const text = (anchor && page.getElementById(anchor.slice(1))) || page.querySelector("article.bd-article");
  text.querySelectorAll("script, style, div.cell, pre, div.math, .headerlink, .sources").forEach((node) => node.remove());
  for (const formula of text.querySelectorAll("span.math")) {
    const letters = formula.textContent.slice(2, -2);
    formula.textContent = /^[\w\s.,=<>+\-/()]*$/.test(letters) && !letters.includes("_") ? letters : "…";
  }
  return text.textContent;
}

// Someone who searches for a term of the manual wants the manual, so its pages come first, in this order.
const MANUAL = ["model-file", "data", "fitting", "commands", "formats", "limits", "python"];

function manualFirst([page, , anchor, , score]) {
  const place = MANUAL.findIndex((name) => page === `book/reference/${name}`);
  if (place < 0) return score;
  return 100 + (anchor ? 10 : 0) - place; // a heading or a function of that name comes before a mere mention
}

// The build draws each figure again for a narrow screen, with its panels one above another.
function offerNarrowFigures(article) {
  for (const image of article.querySelectorAll("figure img")) {
    const picture = document.createElement("picture");
    const srcset = image.getAttribute("src").replace("_images/", "_images/narrow/");
    image.replaceWith(picture);
    picture.append(Object.assign(document.createElement("source"), { media: "screen and (max-width: 560px)", srcset }), image);
  }
}

// Paper is white, so print in the light theme. Then go back to the reader's own.
function printInLight() {
  const root = document.documentElement.dataset;
  const theme = root.theme;
  root.theme = "light";
  window.addEventListener("afterprint", () => (root.theme = theme), { once: true });
}

document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search !== "undefined") {
    Search.htmlToText = proseOf;
    Scorer.score = manualFirst;
  }
  const article = document.querySelector("article.bd-article");
  if (!article) return;
  offerNarrowFigures(article);
  tiePunctuation(article);
  const measure = () => {
    showHints(article);
    fitToPaper(article);
  };
  window.addEventListener("load", () => Promise.resolve(window.MathJax?.startup?.promise).then(measure));
  window.addEventListener("resize", () => showHints(article));
  article.addEventListener("toggle", measure, true);
  window.addEventListener("beforeprint", () => {
    printInLight();
    article.querySelectorAll("details.solution").forEach((solution) => (solution.open = true));
    fitToPaper(article);
  });
  // Unfolding code moves what is below it, so note the reader's place for the Back button.
  for (const link of article.querySelectorAll("a.code")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      history.replaceState({ top: scrollY }, "");
      history.pushState(null, "", link.hash);
      openCode(link.hash);
      document.getElementById(link.hash.slice(1)).scrollIntoView();
    });
  }
  window.addEventListener("popstate", ({ state }) => state && setTimeout(() => scrollTo({ top: state.top, behavior: "instant" })));
  openCode(location.hash);
  if (document.getElementById("tally")) {
    document.getElementById("tally").addEventListener("change", filterClaims);
    window.addEventListener("pageshow", filterClaims); // after Back, the browser ticks the boxes as they were
  }
  // On a phone the Contents are a drawer, which would stay over the section that was chosen.
  document.addEventListener("click", ({ target }) => {
    target.closest("dialog a")?.closest("dialog").close();
  });
});
