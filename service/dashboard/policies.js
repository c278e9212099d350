// Which numbers mean something under each policy. The service writes that into the page.

const SHOWN = JSON.parse(document.documentElement.dataset.policies);

export const shows = (policy, field) => SHOWN[policy].includes(field);

/** `columns` has table columns for each field. Return those that the policy shows. */
export const columnsOf = (policy, columns) =>
  Object.assign({}, ...SHOWN[policy].map((field) => columns[field]));
