// What each policy does, and which fields apply under it. The service writes both into the page.

import { h } from "./dom.js";

const POLICIES = JSON.parse(document.documentElement.dataset.policies);

export const shows = (policy, field) => POLICIES[policy].shows.includes(field);

/** Given the table columns for each field, return the columns that apply under the policy. */
export const columnsOf = (policy, columns) =>
  Object.assign({}, ...POLICIES[policy].shows.map((field) => columns[field]));

export const policyNote = (policy) =>
  h("p", { class: "note" }, h("b", null, `Policy ${policy}: `), POLICIES[policy].words);
