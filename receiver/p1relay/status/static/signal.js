// The link's grade in a few words, beside a meter's name and in the list of meters.

import { setText } from "./dom.js";
import { capitalised, decibels } from "./format.js";

export function showSignal(element, link) {
  if (!link.is_heard) return showNoSignal(element, "Not heard");
  // With an automatic spreading factor, a better antenna shows in that factor and not in the margin.
  const rate = link.spreading_factor ? `, SF${link.spreading_factor}` : "";
  element.dataset.grade = link.word;
  setText(element, ".signal-word", capitalised(link.word));
  setText(element, ".signal-margin", decibels(link.margin_db) + rate);
}

export function showNoSignal(element, words) {
  element.dataset.grade = words;
  setText(element, ".signal-word", words);
  setText(element, ".signal-margin", "");
}
